// Package conformance tests any ESI proxy from the outside. It plays the origin behind the proxy
// and the client in front of it.
//
// Serve an [Origin], point the proxy at it, and pass both to [Run] with the built-in [Cases] or
// your own, read by [Load]. The command "edge conform" does the same.
//
// Each case in each run has a URL folder and dependency IDs of its own. So cases run side by side,
// and a proxy need not be emptied between runs.
//
// # Writing a case
//
// A case is a short script. The built-in ones are the files conformance/cases/TOPIC/NAME.case. For
// example:
//
//	# Purging a fragment changes its page, and keeps the template.
//	promise docs/guides/purge.md
//
//	template /page
//	  Surrogate-Control: max-age=600
//	  | <p><esi:include src="{{dir}}/price"/></p>
//	origin /price
//	  Surrogate-Control: max-age=600, depid="{{id}}"
//	  | price {{n}}
//
//	get /page
//	expect 200
//	  no Surrogate-Control
//	  | <p>price 1</p>
//
//	purge id {{id}}
//	get /page
//	expect 200
//	  body ~ price 2
//	received /page 1
//
// The first line is the title, as a comment. The next gives the case's [Kind] (spec, dialect or
// promise) and its source: the section or page that asks for this behaviour. Commands follow, in
// the order in which they run. Indented lines belong to the command above them, and "#" starts a
// comment line. A malformed file is reported with its name and line.
//
// # Commands
//
// The paths of all commands but purge are inside the case's own folder.
//
//   - "origin PATH [STATUS] [OPTION...]" sets the origin's answer for PATH, with any query, from
//     this point on. The indented lines are its headers and body. The defaults are 200 and
//     text/html. A 200 honours conditional and range requests. Paths without an answer get 404.
//   - "template PATH [STATUS] [OPTION...]" does the same, and adds content="ESI/1.0" to
//     Surrogate-Control.
//   - "get TARGET", "head TARGET" and "post TARGET" send a request. The indented lines are its
//     headers and body.
//   - "begin TARGET" sends a GET and goes on without waiting. "finish" waits for the response to
//     the oldest such request.
//   - "expect STATUS" checks the latest response, which must be complete. The indented lines are
//     further checks. STATUS is a code such as 200, a range such as 400-599, or "failure", which
//     means a 5xx or a cut connection.
//   - "received PATH [COUNT]" checks that the origin has had COUNT requests for PATH, or without
//     COUNT at least one. The indented lines check the latest request, whose method appears as the
//     header Method.
//   - "await PATH COUNT" waits until the origin has had that many requests for PATH.
//   - "release PATH" answers the requests that the option hold has kept waiting. Each gets the
//     answer that was set when it arrived.
//   - "purge [soft] id|url|prefix VALUE..." sends an invalidation to the proxy's admin API.
//   - "wait DURATION" sleeps. Use it only to let a lifetime pass, and order everything else with
//     hold, await and release.
//
// The options of origin and template change how the origin answers:
//
//   - "hold" waits for release.
//   - "gzip" compresses the body, if the request allows it.
//   - "drip" sends one byte in each chunk.
//   - "cut" sends the body, but breaks off before its announced end.
//   - "hangup" closes the connection without an answer.
//
// # Indented lines
//
// Under a command that sends a request or sets an answer, they are the message:
//
//	Name: value      A header.
//	| text           A line of the body. The last one gets no line ending.
//	"text\r\n\xff"   Bytes of the body, as a Go string.
//
// Under expect and received, they are checks:
//
//	Name: value      The header's lines, joined with commas, are exactly this.
//	| text           The body is exactly these lines, after gzip is decoded.
//	"text\r\n\xff"   The same, as a Go string.
//	Name ~ RE        The header matches the regular expression (RE2).
//	Name !~ RE       The header does not match it.
//	no Name          There is no such header.
//
// In the last three, the name "body" stands for the body.
//
// # Placeholders
//
// These can stand anywhere:
//
//	{{dir}}      The case's folder.
//	{{id}}       A prefix for the case's dependency IDs.
//	{{host}}     The proxy's host and port.
//	{{origin}}   The origin's host and port.
//	{{etag}}     The ETag of the latest response.
//
// These can stand only in the origin's answers:
//
//	{{n}}        How many times this path has been requested.
//	{{query}}    The request's query.
//	{{device}}   The proxy's name in Surrogate-Capability.
package conformance
