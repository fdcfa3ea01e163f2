// Package invalidator tells a cache what a write has changed.
//
// A [Message] selects cached responses by dependency ID, URL, URL prefix or
// [Pattern]. An [Invalidator] acts on it. An application sends messages with a
// [Client]; a cache takes them with a [Gateway]. Between the two is one request:
//
//	POST /v1/invalidate
//	{"ids": ["product:42"], "urls": ["/a?x=1"], "prefixes": ["/news/"], "all": false, "soft": false}
//
//	200 {"invalidated": 3}
//
// Every field is optional, but a message needs one selector. The answer comes
// after the work is done, so an application that commits its write, invalidates
// and only then answers its user never shows that user the old content.
//
// Any other answer carries {"error": "..."}:
//
//	400  bad JSON, an unknown or repeated field, or an invalid message
//	405  a method other than POST
//	413  a body past the gateway's limit
//	503  the cache could not finish; send the message again
//
// Only a 503 may have changed anything. Sending a message twice does no harm.
//
// # Dialects
//
// A Gateway also decodes into messages what clients written for other caches send:
// PURGE, BAN, URIBAN and PURGEKEYS as for Varnish, Fastly's purge routes, and the ESI
// Invalidation Protocol. [Dialect] tells which requests those are, and
// docs/reference/purge-clients.md describes each. A PURGE or BAN gets 400 if it has an unknown
// header that may be a selector. To allow one, delete it in the handler in front of the Gateway.
//
// # Content push
//
// An application can also store a [Response] before anybody asks for it. It calls
// [Client.Fence], then reads its data and renders, then calls [Client.Push]. If a
// purge that matches the response came in between, the cache refuses it with
// [ErrLostRace]. A cache takes both calls with a [PushGateway].
package invalidator
