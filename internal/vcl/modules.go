package vcl

import (
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/textfile"
	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// function returns a call's name, with its module's own name in place of an alias.
func (t *translator) function(call *syntax.Call) string {
	module, name, found := strings.Cut(call.Func, ".")
	if found && t.modules[module] != "" {
		return t.modules[module] + "." + name
	}
	return call.Func
}

// arguments returns those for some parameters, in their order. One that is not given is nil.
func (l *lowering) arguments(call *syntax.Call, parameters ...string) []*expr.Expr {
	args := make([]*expr.Expr, len(parameters))
	for i, arg := range call.Args {
		if arg.Name != "" {
			i = slices.Index(parameters, arg.Name)
		}
		if i >= 0 && i < len(args) {
			args[i] = l.value(arg.Value)
		}
	}
	return args
}

// constantAt reports whether an argument is there, and is constant.
func constantAt(args []*expr.Expr, i int) bool { return args[i] != nil && args[i].IsConstant() }

func (l *lowering) call(call *syntax.Call) *expr.Expr {
	name, args := l.function(call), l.arguments(call, "s", "fallback", "third")
	object, method, _ := strings.Cut(call.Func, ".")
	var value *expr.Expr
	switch {
	case call.Receiver != nil:
		value = changeCase(call.Func, l.value(call.Receiver))
	case l.origins[object] != nil && method == "backend":
		value = l.backendOf(l.origins[object], args)
	case strings.HasSuffix(name, ".lower"), strings.HasSuffix(name, ".upper"):
		value = changeCase(name[len(name)-5:], l.variable(call.Func[:len(call.Func)-6]))
	case name == "std.healthy":
		return expr.Read(isHealthy, expr.BoolType)
	case name == "std.random":
		return expr.Unknown(expr.IntType, "rules cannot draw lots")
	case name == "proxy.is_ssl":
		return l.byScheme(isSecure)
	case name == "std.port" && len(call.Args) == 1 && (call.Args[0].Value == syntax.Name("server.ip") || call.Args[0].Value == syntax.Name("local.ip")):
		return l.byScheme(expr.Choose(isSecure, expr.Int(443), expr.Int(80)))
	case name == "cookie.get_string":
		return text(cookieJar)
	case args[0] == nil:
	case name == "xkey.purge", name == "xkey.softpurge":
		l.asides = append(l.asides, l.procedureOn(name, args)...)
		return expr.Int(1)
	case name == "regsub", name == "regsuball":
		value = regsub(args, name == "regsuball")
	case name == "querystring.remove":
		return expr.DropQuery.Of(expr.AsText(args[0]), "*")
	case name == "querystring.sort":
		return expr.SortQuery.Of(expr.AsText(args[0]))
	case strings.HasPrefix(name, "std."):
		value = l.standard(name[len("std."):], args)
	case !args[0].IsConstant():
	case name == "cookie.get":
		return expr.Cookie(text(cookieJar), args[0].Text)
	case name == "cookie.isset":
		return expr.Truth(expr.Cookie(text(cookieJar), args[0].Text))
	case name == "var.get", name == "var.get_string":
		return text(expr.Var(ofVariable + args[0].Text))
	}
	if value == nil && method == "backend" && l.origins[object] == nil {
		return expr.Unknown(expr.TextType, "vcl_init makes no director that edge knows under the name "+object, fromModule)
	}
	if value == nil {
		return expr.Unknown(expr.TextType, "edge has no counterpart of "+name, append(varsOf(args), fromModule)...)
	}
	return value
}

func varsOf(args []*expr.Expr) (vars []expr.Var) {
	for _, arg := range args {
		if arg != nil {
			vars = append(vars, arg.Vars()...)
		}
	}
	return vars
}

func (l *lowering) byScheme(value *expr.Expr) *expr.Expr {
	l.aside("edge goes by the request's scheme here, and takes the port for 443 or 80. Let it end TLS itself, or list the proxy that does in trusted_proxies.")
	return value
}

func changeCase(method string, x *expr.Expr) *expr.Expr {
	switch method {
	case "lower", "tolower":
		return expr.Lower(expr.AsText(x))
	case "upper", "toupper":
		return expr.Upper(expr.AsText(x))
	}
	return nil
}

func regsub(args []*expr.Expr, all bool) *expr.Expr {
	if !constantAt(args, 1) || args[2] == nil {
		return nil
	}
	pattern, err := compile(args[1].Text)
	subject := expr.AsText(args[0])
	switch {
	case err != nil:
		return expr.Unknown(expr.TextType, patternFault(err), varsOf(args)...)
	case !args[2].IsConstant():
		return expr.Unknown(expr.TextType, "the importer takes only a constant as a replacement, so join the parts with +", varsOf(args)...)
	}
	return expr.Replace(subject, pattern, expr.AsText(args[2]).Text, all)
}

var (
	wholeNumber = regexp.MustCompile(`^\s*[-+]?\d{1,12}\s*$`)
	timeSpan    = regexp.MustCompile(`^(\d{1,9}(\.\d+)?m?s|\d{1,6}(\.\d+)?[mh])$`)
	belowZero   = regexp.MustCompile(`^-\d`)
	inDays      = regexp.MustCompile(`^(\d{1,5})d$`)
)

// standard returns nil for a function of std that has no counterpart.
func (l *lowering) standard(name string, args []*expr.Expr) *expr.Expr {
	x, fallback := expr.AsText(args[0]), args[1]
	switch {
	case name == "querysort":
		return expr.SortQuery.Of(x)
	case name == "integer" && fallback != nil && fallback.Type == expr.IntType:
		return expr.Choose(expr.Match(x, wholeNumber), integer(x), fallback)
	case name == "duration" && fallback != nil && fallback.Type == expr.DurationType:
		return duration(x, fallback)
	case name == "ip" && fallback != nil:
		return l.address(x, fallback)
	case name == "strstr" && constantAt(args, 1):
		from := regexp.QuoteMeta(strings.ToValidUTF8(fallback.Text, ""))
		return expr.Choose(expr.Match(x, regexp.MustCompile(from)), expr.Replace(x, regexp.MustCompile("^.*?("+from+")"), `\1`, false), expr.Empty)
	case name == "getenv" && x.IsConstant():
		return l.environment(x.Text)
	case name == "fileread" && x.IsConstant():
		return l.readFile(x.Text)
	}
	return changeCase(name, x)
}

func integer(x *expr.Expr) *expr.Expr {
	return expr.Apply(expr.IntType, "int(%s.trim())", x, func(c *expr.Expr) *expr.Expr {
		n, _ := strconv.ParseInt(strings.TrimSpace(c.Text), 10, 64)
		return expr.Int(n)
	})
}

func duration(x, fallback *expr.Expr) *expr.Expr {
	parsed := expr.Apply(expr.DurationType, "duration(%s)", x, func(c *expr.Expr) *expr.Expr {
		d, _ := time.ParseDuration(c.Text)
		return expr.Duration(d)
	})
	if parts := x.Operands(expr.OpConcat); !slices.Contains([]string{"s", "m", "h"}, parts[len(parts)-1].Text) { // the unit comes with the value
		days := expr.Apply(expr.DurationType, `duration(string(int(%s.replace("d", "")) * 24) + "h")`, x, func(c *expr.Expr) *expr.Expr {
			n, _ := strconv.Atoi(strings.TrimSuffix(c.Text, "d"))
			return expr.Duration(time.Duration(n) * 24 * time.Hour)
		})
		fallback = expr.Choose(expr.Match(x, inDays), days, fallback)
	}
	if !fallback.Is(expr.Duration(0)) {
		fallback = expr.Choose(expr.Match(x, belowZero), expr.Duration(0), fallback)
	}
	return expr.Choose(expr.Match(x, timeSpan), parsed, fallback)
}

// address is std.ip. One that is cut from X-Forwarded-For is the visitor's, which edge knows.
func (l *lowering) address(x, fallback *expr.Expr) *expr.Expr {
	if x.Reads(forwardedFor) && x.ReadsOnly(forwardedFor) {
		l.out.readsForwardedFor = l.at
		return text(expr.Address)
	}
	isAddress := expr.Apply(expr.BoolType, "isIP(%s)", x, func(c *expr.Expr) *expr.Expr {
		_, err := netip.ParseAddr(c.Text)
		return expr.Bool(err == nil)
	})
	return expr.Choose(isAddress, x, expr.AsText(fallback))
}

var forwardedFor = expr.RequestHeader("X-Forwarded-For")

func (l *lowering) environment(name string) *expr.Expr {
	value, isSet := os.LookupEnv(name)
	if !isSet {
		return expr.Unknown(expr.TextType, "a configuration reads no environment variable, so set "+name+" as it is for Varnish and import again", fromModule)
	}
	l.remark(Differs, l.at, "The value that "+name+" had at the import stands in the configuration.")
	return expr.Text(value)
}

// maxPageBytes bounds a file whose text is written into the configuration.
const maxPageBytes = 1 << 20

// readFile also looks beside the VCL, for a copy of /etc/varnish.
func (l *lowering) readFile(path string) *expr.Expr {
	for _, place := range []string{filepath.Join(filepath.Dir(l.at.File), filepath.Base(path)), path} {
		if info, err := os.Stat(place); err != nil || !info.Mode().IsRegular() || info.Size() > maxPageBytes {
			continue
		}
		if content, err := textfile.Read(place); err == nil {
			l.aside("The text of " + place + " stands in the configuration. To have it read at each reload, give it as a file there.")
			return expr.Text(string(content))
		}
	}
	return expr.Unknown(expr.TextType, "there is no text file of up to 1 MiB at "+path+", so put it beside the VCL and import again")
}
