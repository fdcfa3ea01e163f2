package origin

import (
	"cmp"
	"context"
	"strconv"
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
}

func (c *command[A, R]) call(ctx context.Context, argument A) (result R, err error) {
	call := &Call{Argument: argument}
	if written := idsWith(c.policy.Invalidates, call, c.opts.Invalidates, argument); len(written) > 0 {
		skipStore(ctx)
		if result, err = c.pass(ctx, argument); err != nil {
			return result, err
		}
		// A list or a generator may see what the command has done to its argument.
		return result, c.cache.invalidateFor(ctx, c.policy, append(written, idsOf(c.policy.Invalidates, call)...))
	}

	dependsOn := func() []string { return idsWith(c.policy.DependsOn, call, c.opts.DependsOn, argument) }
	rule, key := c.match(call, argument)
	if rule == nil {
		scopeOf(ctx).inherit(&dependencies{ids: dependsOn(), noStore: c.policy.Mode == Volatile})
		return c.pass(ctx, argument)
	}
	found, err := c.cache.results.load(ctx, &job[any]{
		key: key, counters: c.policy.counters, size: sizeOf, learning: c.policy.learning(false),
		portability: portability[any]{c.form, cmp.Or(c.opts.Sharing, c.policy.Sharing), rule.MemoryOnly},
		terms:       func() Terms { return rule.terms(call, dependsOn()) },
		make:        func(ctx context.Context, _ func()) (any, error) { return c.run(ctx, argument) },
	})
	if err == nil {
		result, _ = found.value.(R) // it is not one only if R is an interface, and nil
	}
	return result, err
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

// match returns nil if the call is not cached.
func (c *command[A, R]) match(call *Call, argument A) (*Rule, string) {
	if c.opts.Key == nil {
		rule, key := c.policy.match(call, []byte(c.prefix))
		return rule, string(key)
	}
	key, cached := c.opts.Key(argument)
	if !cached || c.policy.Mode == Volatile {
		return nil, ""
	}
	rule := &Rule{TTL: c.opts.TTL, Inactivity: c.opts.Inactivity, Priority: c.opts.Priority, Pin: c.opts.Pin, MemoryOnly: c.opts.MemoryOnly}
	return rule, string(cachekey.AppendPart([]byte(c.prefix), key))
}

func idsWith[A any](patterns []ID, call *Call, more func(A) []string, argument A) []string {
	ids := idsOf(patterns, call)
	if more != nil {
		ids = append(ids, more(argument)...)
	}
	return ids
}
