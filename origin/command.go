package origin

import (
	"cmp"
	"context"
	"reflect"
	"strconv"
	"sync"
	"time"

	"github.com/esi-edge/edge/internal/cachekey"
)

// CommandOptions configures a [Command] with Go functions, instead of a [Policy] or in addition to
// one. Any of the functions may be nil.
type CommandOptions[A any] struct {
	// Key returns a call's cache key, or false if the call is not to be cached. If Key is nil, the
	// rules of the policy with the command's name decide.
	Key func(A) (key string, cached bool)
	// TTL, Inactivity, Priority, Pin and MemoryOnly mean what they do in a [Rule]. They apply only
	// if Key is set.
	TTL, Inactivity time.Duration
	Priority        int
	Pin, MemoryOnly bool
	// Mode and MinTTL replace the policy's, unless Mode is [Cacheable].
	Mode   Mode
	MinTTL time.Duration
	// Sharing, unless it is [NotShared], replaces the policy's.
	Sharing Sharing
	// DependsOn and Invalidates return dependency IDs, which are added to the policy's.
	DependsOn, Invalidates func(A) []string
}

// Command returns a cached version of f. The cache key comes from [CommandOptions.Key], or else
// from the [Policy] with this name. Concurrent calls with one key run f once. Errors are not
// cached. All callers get the same result, so they must not change it.
//
// A page or another command that calls it with its own context inherits the result's dependency
// IDs, lifetime, verifiers and cost. If the command fails, that caller is not stored.
//
// A call that has IDs to invalidate always runs f, and invalidates them if f succeeds. If an edge
// does not confirm that, the call returns its result with an error that wraps [ErrUnconfirmed].
//
// A result is written to the disk, or sent to another process, as JSON. If JSON would change it, or
// if another command has the same name, it is kept only in this process's memory.
func Command[A, R any](c *Cache, name string, opts CommandOptions[A], f func(context.Context, A) (R, error)) func(context.Context, A) (R, error) {
	cmd := &command[A, R]{cache: c, opts: opts, run: f, form: commandForm[R](c, name), policy: c.policies.commands[name]}
	cmd.prefix = cmd.form.name
	if !c.results.forms.add(cmd.form) {
		cmd.prefix = "d" + strconv.FormatInt(c.namesakes.Add(1), 10) + ":"
	}
	if cmd.policy == nil {
		cmd.policy = &policy{counters: c.countersFor(KindCommand, name)}
	}
	if opts.Mode != Cacheable {
		own := *cmd.policy
		own.Mode, own.MinTTL, cmd.policy = opts.Mode, max(opts.MinTTL, 0), &own
	}
	cmd.fields, cmd.isPlain = cmd.policy.plainFields(reflect.TypeFor[A]())
	cmd.ownRule = Rule{TTL: opts.TTL, Inactivity: opts.Inactivity, Priority: opts.Priority, Pin: opts.Pin, MemoryOnly: opts.MemoryOnly}
	return cmd.call
}

func commandForm[R any](c *Cache, name string) *form[any] {
	encode := jsonEncoder[R](c, KindCommand, name)
	return &form[any]{
		name: string(cachekey.AppendPart([]byte("c"), name)), size: sizeOf,
		encode: func(value any) ([]byte, error) {
			result, _ := value.(R)
			return encode(result)
		},
		decode: func(data []byte) (any, error) { return decodeJSON[R](data) },
	}
}

type command[A, R any] struct {
	form   *form[any]
	cache  *Cache
	opts   CommandOptions[A]
	policy *policy
	prefix string
	run    func(context.Context, A) (R, error)
	// ownRule goes with opts.Key.
	ownRule Rule
	fields  []plainField
	// isPlain is true if the policy reads only those fields. None of the application's code then
	// sees a [Call], so it can be used again.
	isPlain bool
	spare   sync.Pool
}

// invocation is the memory for one call.
type invocation[A any] struct {
	Call
	given A
	key   []byte
}

// maxSpareKey keeps one long key from holding its memory.
const maxSpareKey = 1 << 10

func (c *command[A, R]) call(ctx context.Context, argument A) (R, error) {
	in, _ := c.spare.Get().(*invocation[A])
	if in == nil {
		in = &invocation[A]{key: make([]byte, 0, 64)}
		in.argument, in.fields = reflect.ValueOf(&in.given).Elem(), c.fields
	}
	in.given = argument
	if !c.isPlain {
		in.Argument = argument
	}
	result, err := c.answer(ctx, in)
	if c.isPlain && cap(in.key)+cap(in.exact) <= maxSpareKey {
		var none A
		in.given, in.text[0] = none, ""
		c.spare.Put(in)
	}
	return result, err
}

func (c *command[A, R]) answer(ctx context.Context, in *invocation[A]) (result R, err error) {
	call := &in.Call
	if written := idsWith(c.policy.Invalidates, call, c.opts.Invalidates, in.given); len(written) > 0 {
		skipStore(ctx)
		if result, err = c.pass(ctx, in.given); err != nil {
			return result, err
		}
		// A list, a pointer or a generator may see what the command has done to its argument.
		if !c.isPlain || in.argument.Kind() == reflect.Pointer {
			written = append(written, idsOf(c.policy.Invalidates, call)...)
		}
		return result, c.cache.invalidateFor(ctx, c.policy, written)
	}

	rule := c.match(in)
	if rule == nil {
		if outer := scopeOf(ctx); outer.mayBeStored() {
			outer.inherit(&dependencies{ids: c.dependsOn(in), noStore: c.policy.Mode == Volatile})
		}
		return c.pass(ctx, in.given)
	}
	found := c.cache.results.hit(scopeOf(ctx), in.key, c.policy)
	if found == nil {
		found, err = c.cache.results.load(ctx, &job[any]{
			key: string(in.key), counters: c.policy.counters, size: sizeOf, learning: c.policy.learning(false),
			portability: portability[any]{c.form, cmp.Or(c.opts.Sharing, c.policy.Sharing), rule.MemoryOnly},
			terms:       func() Terms { return rule.terms(call, c.dependsOn(in)) },
			make:        func(ctx context.Context, _ func()) (any, error) { return c.run(ctx, in.given) },
		})
	}
	if err == nil {
		result, _ = found.value.(R) // it is not one only if R is an interface, and nil
	}
	return result, err
}

func (c *command[A, R]) dependsOn(in *invocation[A]) []string {
	return idsWith(c.policy.DependsOn, &in.Call, c.opts.DependsOn, in.given)
}

// pass runs a call that is not cached.
func (c *command[A, R]) pass(ctx context.Context, argument A) (result R, err error) {
	c.policy.counters.passes.Add(1)
	ctx, done := c.cache.asOneRead(ctx)
	defer done()
	if result, err = c.run(ctx, argument); err != nil {
		NoStore(ctx)
	}
	return result, err
}

// match sets a call's key, or returns nil if the call is not cached.
func (c *command[A, R]) match(in *invocation[A]) *Rule {
	in.key = append(in.key[:0], c.prefix...)
	if c.opts.Key == nil {
		rule, key := c.policy.match(&in.Call, in.key)
		if rule != nil {
			in.key = key
		}
		return rule
	}
	key, cached := c.opts.Key(in.given)
	if !cached || c.policy.Mode == Volatile {
		return nil
	}
	in.key = cachekey.AppendPart(in.key, key)
	return &c.ownRule
}

func idsWith[A any](patterns []ID, call *Call, more func(A) []string, argument A) []string {
	ids := idsOf(patterns, call)
	if more != nil {
		ids = append(ids, more(argument)...)
	}
	return ids
}
