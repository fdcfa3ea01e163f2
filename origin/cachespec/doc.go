// Package cachespec reads WebSphere's cachespec.xml into the policies of package origin. The file
// docs/guides/websphere.md says where the two caches behave differently.
//
// # Loading a file
//
// First see what the file's errors and warnings are:
//
//	edge check WEB-INF/cachespec.xml
//
// That command knows none of your program's [Options], so it warns of every generator and servlet
// class. Then load the file in your program:
//
//	spec, err := cachespec.Load("cachespec.xml", cachespec.Options{
//		ContextRoot: "/shop",
//		Servlets:    map[string]string{"com.example.CatalogServlet": "/catalog/*"},
//	})
//	if err != nil {
//		log.Fatal(err)
//	}
//	for _, warning := range spec.Warnings {
//		log.Print(warning)
//	}
//	cache, err := origin.New(origin.Options{Policies: spec.Policies})
//	if err != nil {
//		log.Fatal(err)
//	}
//	defer cache.Close()
//	handler := cache.Handler(mux)
//
// A malformed file does not load, and the error names the file and the line. Anything that only
// Java can do, or that WebSphere would log and drop, is a [Warning]. A warning also names the entry
// and says what happens instead, which errs towards caching less:
//
//   - A cache-id that cannot be evaluated becomes a rule that caches nothing, so that its requests
//     do not fall to a later rule with a wider key.
//   - An entry caches nothing if one of its dependency-ids cannot be evaluated, or has the same
//     base text as an invalidation that cannot. Nothing would ever purge it.
//
// The file can be in UTF-8, UTF-16 or a code page that it declares. Other bytes are read as
// Latin-1, with a warning. A namespace and a DOCTYPE are ignored. No DTD is fetched, and only XML's
// five built-in entities and character references are expanded. If your file includes another
// through an entity, paste that one in.
//
// # Elements
//
//   - class: The classes servlet, static and webservice are paths under [origin.Cache.Handler]. A
//     command is found by the name given to [origin.Command]. Entries of the classes portlet and
//     JAXRPCClient are left out. For a client, write a policy for [origin.Cache.Transport].
//   - name: A path, which follows [Options.ContextRoot]. With a pathinfo component, it also matches
//     the paths below it. A servlet's class needs a path in [Options.Servlets]. A command's name is
//     its class without ".class". If entries have the same name, the first command wins. Among
//     pages the last wins, but a path always wins over a servlet's class.
//   - cache-id: An [origin.Rule]. The first that matches makes the key.
//   - timeout, inactivity, priority: As in WebSphere. Priority multiplies an entry's cost, and a
//     full cache evicts cheap entries first.
//   - required, value, not-value, range, ignore-value, multipleIDs: As in WebSphere.
//   - method, field, index: These select a part of a command's argument, a session attribute or an
//     attribute. The method getSymbol finds GetSymbol or Symbol, as a Go method or field. The field
//     symbol finds Symbol. If there is no such member, the call is not cached.
//   - dependency-id, invalidation: IDs such as "product:7". They are formed as in WebSphere, except
//     that a repeated parameter makes one for each value.
//   - idgenerator, metadatagenerator, invalidationgenerator: Go functions, which you register under
//     the class name in [Options]. They work for both pages and commands.
//   - cache-instance: Its policies are in [Spec.Instances], under its name. Append them to the
//     others, or give them a cache of their own. An invalidation does not pass from one cache to
//     another.
//   - skip-cache-attribute: A request with that attribute is not cached. The edge cannot see
//     attributes, so the pages that this element covers are cached only in the application. The
//     name previewRequest has no special meaning.
//   - sharing-policy: In a cluster, shared-push is [origin.Push]. Both shared-pull and
//     shared-push-pull are [origin.PushPull].
//   - group, display-name, description: No effect.
//
// # Component types
//
//   - parameter, parameter-list, cookie, header: As in WebSphere, except that a key holds every
//     value of a repeated one, not just the first.
//   - session, attribute, sessionId: What the hooks Session, Attribute and SessionID in
//     [origin.Options] return. [origin.New] refuses a policy whose hook is missing.
//   - pathinfo: The part of the path that follows the entry's name.
//   - servletpath: The entry's name, with its context root.
//   - locale: The most preferred language in Accept-Language, such as en-us. A value written en_US
//     matches it.
//   - requestType: GET or POST. HEAD counts as GET.
//   - SOAPAction, serviceOperation, serviceOperationParameter: As in WebSphere, and always
//     required.
//   - SOAPEnvelope: The SHA-256 of the body, even with id="Literal". It cannot be compared with a
//     value.
//   - method, field: A member of the command's argument.
//
// # Properties
//
// A cache-id inherits the properties of its entry, and can override them.
//
//   - EdgeCacheable, Edgeable: The edge caches the page too, if it can apply the rule exactly. It
//     can apply parameters, cookies, headers and the path, but no not-value, range or generator.
//     Nor does it cache the page if an earlier rule, which it cannot apply, might match the same
//     requests.
//   - alternate_url: The path that the edge requests instead of the fragment's. It needs
//     EdgeCacheable in the same element.
//   - consume-subfragments, with exclude: Includes are stored inside the page, except those that
//     may differ among the visitors who share it.
//   - do-not-consume, do-not-cache: As in WebSphere.
//   - ignore-get-post: The rule caches POST too, but under a different key than GET.
//   - persist-to-disk: If false, the entry is not written to [origin.Options.Disk].
//   - save-attributes, store-cookies: No effect. Attributes are not replayed, and a response that
//     sets a cookie is not stored.
//   - delay-invalidations: No effect. Invalidations always come after the write.
//   - ExternalCache, primary-storage, ignore-char-encoding, ApplicationName, Description: No
//     effect.
package cachespec
