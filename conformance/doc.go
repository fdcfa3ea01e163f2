// Package conformance tests any ESI proxy from the outside. It plays the origin behind the
// proxy and the client in front of it.
//
// Serve an [Origin], point the proxy at it, and pass both to [Run] with the built-in
// [Cases] or your own, read by [Load]. A case is a short script:
//
//	# An include is replaced by the resource that it names.
//	spec ESI 1.0, 3.1
//
//	template /page
//	  | <p><esi:include src="{{dir}}/part"/></p>
//	origin /part
//	  | hello
//
//	get /page
//	expect 200
//	  | <p>hello</p>
//
// Each case in each run has a folder and dependency IDs of its own, so cases run side by
// side, and a proxy need not be emptied between runs. docs/internals/conformance.md has the format.
package conformance
