package origin

// Source is where a component's value comes from.
type Source uint8

// The sources. A source uses [Component.Name] only if its comment mentions Name.
const (
	// FromParam is the query or form parameter Name. The name "*" is the raw query.
	FromParam Source = iota + 1
	// FromParamList is all values of the parameter Name, sorted, as a list.
	FromParamList
	// FromCookie is the cookie Name, and FromHeader the header Name.
	FromCookie
	FromHeader
	// FromPathInfo is the part of the path that a policy's "/*" matches, and FromPath the part before
	// it.
	FromPathInfo
	FromPath
	// FromRequestMethod is GET, POST and so on.
	FromRequestMethod
	// FromLocale is the most preferred language in Accept-Language, as [Locale] returns it.
	FromLocale
	// FromSession and FromAttribute are what the hooks in [Options] return for Name.
	FromSession
	FromAttribute
	// FromSessionID is what the hook in [Options] returns.
	FromSessionID
	// FromArgument is a command's argument. Select walks into it.
	FromArgument
	// FromSOAPAction is the action in the header of that name, or in the Content-Type.
	FromSOAPAction
	// FromSOAPOperation is the first element in the envelope's Body, as "namespace:name".
	// Values may leave out the namespace.
	FromSOAPOperation
	// FromSOAPParameter is the operation's child element Name.
	FromSOAPParameter
	// FromJSON is the member of a JSON body that Name points to, as in "/params/0/symbol".
	FromJSON
	// FromBody is the SHA-256 of the whole body, such as a SOAP envelope.
	FromBody
)

// Component is one part of a key or an ID, such as a query parameter, with the conditions that its
// value must meet. [Param], [Cookie], [Header] and similar functions return the common ones. If a
// parameter, cookie or header is repeated, a key holds all its values.
//
// An edge (see [Rule.Edge]) can apply keys that are made of these:
//
//   - [Param], [Cookie] and [Header], also with Optional, IgnoreValue and Values, but not with
//     NotValues, Ranges or NotRanges.
//   - [PathInfo], [Segment], [FromPath] and [FromRequestMethod].
//
// It cannot apply [FromParamList], [FromLocale], the values of the hooks in [Options], or anything
// from a SOAP or JSON request. Pages with such keys are cached only in this process.
type Component struct {
	Source Source
	Name   string
	// Select picks a field, a method's result or an element out of a command's argument, a session
	// attribute or an attribute.
	Select []Step

	// Optional lets the component match when there is no such value.
	Optional bool
	// IgnoreValue leaves the value out of the key or the ID. A key then holds only whether there
	// was one.
	IgnoreValue bool
	// If there are Values or Ranges, the value must be in one of them. It must be in none of
	// NotValues and NotRanges. These conditions also apply to an optional value that is present,
	// and to each value of a repeated one.
	Values, NotValues []string
	Ranges, NotRanges []Range
	// Each is for an ID whose value is a list. It makes one ID for each member, as well as the one
	// for the whole list.
	Each bool
}

// Step selects a field, a method's result or an element of a Go value, for [Component.Select]. Set
// exactly one of its fields.
type Step struct {
	// Field is an exported field or a map's key, and Method an exported method that takes no
	// argument and returns a value, with or without an error.
	Field, Method string
	// Index is a position in a slice, from 0.
	Index *int
}

// Range is the integers from Low to High, both included.
type Range struct{ Low, High int64 }

func component(source Source, name string, values []string) Component {
	return Component{Source: source, Name: name, Values: values}
}

// Param returns a component for a query or form parameter. It matches if the parameter is present
// and, if values are given, has one of them.
func Param(name string, values ...string) Component { return component(FromParam, name, values) }

// Cookie is like [Param], for a cookie.
func Cookie(name string, values ...string) Component { return component(FromCookie, name, values) }

// Header is like [Param], for a request header.
func Header(name string, values ...string) Component { return component(FromHeader, name, values) }

// Session is like [Param], for a session attribute.
func Session(name string, values ...string) Component { return component(FromSession, name, values) }

// PathInfo is like [Param], for the part of the path that a policy's "/*" matches. It keeps the
// leading slash: under "/product/*", IDOf("product", PathInfo()) makes "product:/42". Use [Segment]
// to get "product:42".
func PathInfo(values ...string) Component { return component(FromPathInfo, "", values) }

// Field is like [Param], for a field of a command's argument.
func Field(name string, values ...string) Component {
	return Component{Source: FromArgument, Select: []Step{{Field: name}}, Values: values}
}

// Optional returns c, made optional.
func Optional(c Component) Component {
	c.Optional = true
	return c
}

// Key lists components, for [Rule.Key].
func Key(components ...Component) []Component { return components }

// Segment is like [Param], for one segment of [PathInfo], counted from 0. Under "/accounts/*", segment
// 0 of /accounts/7/balance is "7".
func Segment(position int, values ...string) Component {
	return Component{Source: FromPathInfo, Select: []Step{{Index: &position}}, Values: values}
}

func (s Source) isNamed() bool {
	switch s {
	case FromParam, FromParamList, FromCookie, FromHeader, FromSession, FromAttribute, FromSOAPParameter:
		return true
	default:
		return false
	}
}

func (s Source) isHook() bool { return s == FromSession || s == FromAttribute || s == FromSessionID }

func (s Source) isInBody() bool { return s >= FromSOAPAction }

// isInURL reports whether an include's URL decides the source's value.
func (s Source) isInURL() bool {
	return s == FromParam || s == FromParamList || s == FromPathInfo || s == FromPath || s == FromRequestMethod
}
