package origin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/cachekey"
)

// Transform is one step of a [Chain].
type Transform struct {
	// Name and Version must identify everything that Apply does, since its results are cached under
	// them. So a setting, such as a language, belongs in one of the two.
	Name, Version string
	// Apply returns the step's output, and may modify in. It can pass its context to [DependOn],
	// [Verify], [NoStore], [ReportReads] and the like, which then apply to this step and all that
	// follow.
	Apply func(ctx context.Context, in []byte) ([]byte, error)
}

// ChainOptions configures a [Chain]. The results of its functions are cached, and they can
// use their contexts as [Transform.Apply] does.
type ChainOptions struct {
	// Source returns a resource's content before any step.
	Source func(ctx context.Context, resource string) ([]byte, error)
	// Shared lists the steps that a resource goes through for everyone, and Personal those that
	// follow for one user. Each list has at most 64 steps. Either function may be nil.
	//
	// The lists can have dependency IDs too. If Personal calls DependOn(ctx, "settings:"+user), one
	// invalidation covers all of that user's resources.
	Shared   func(ctx context.Context, resource string) ([]Transform, error)
	Personal func(ctx context.Context, resource, user string) ([]Transform, error)

	// TTL and Priority mean what they do in a [Rule].
	TTL      time.Duration
	Priority int
	// Pin keeps the shared version of a resource from being evicted, as [Rule.Pin] does.
	Pin bool
}

// Chain passes a resource, such as a document, through a series of transforms: first those for
// everyone, and then one user's own.
//
//	docs, err := origin.NewChain(cache, "docs", origin.ChainOptions{
//		Source: loadDocument, Shared: stepsOfDocument, Personal: stepsOfReader,
//	})
//	...
//	text, err := docs.Read(r.Context(), "report", user)
//
// The result of each step is cached under the Name and Version of all steps up to it, so a change
// repeats only the steps from there on. The result of a personal step is never given to another
// user, although equal results are stored once.
//
// The application keeps the resources and the lists of steps, and the chain caches them. So report
// each change with [Chain.SourceChanged], [Chain.StepsChanged] or [Chain.Upgraded], which
// invalidate here and at the edges. A Chain is safe for concurrent use.
type Chain struct {
	cache    *Cache
	name     string
	opts     ChainOptions
	counters *counters
}

// maxSteps bounds each of a resource's two lists.
const maxSteps = 64

// NewChain adds a chain to a cache. Its name must be unique in the cache.
func NewChain(c *Cache, name string, opts ChainOptions) (*Chain, error) {
	switch {
	case opts.Source == nil:
		return nil, fmt.Errorf("origin: the chain %q has no Source", name)
	case opts.TTL < 0 || opts.Priority < 0 || opts.Priority > maxPriority:
		return nil, fmt.Errorf("origin: the chain %q has a negative TTL, or a priority that is not from 1 to 16", name)
	}
	ch := &Chain{cache: c, name: name, opts: opts, counters: c.countersFor(KindChain, name)}
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.Contains(c.chains, name) {
		return nil, fmt.Errorf("origin: there is already a chain called %q", name)
	}
	c.chains = append(c.chains, name)
	return ch, nil
}

// Read returns a user's version of a resource. For the user "", it returns the version for
// everyone. Callers must not change the bytes. Errors are not cached.
//
// A page or command that is being computed with ctx inherits the IDs, lifetimes, verifiers and
// costs of every step, and any step's [NoStore] or [ReportReads]. A page that reads a user's
// version must have that user in its key.
func (ch *Chain) Read(ctx context.Context, resource, user string) ([]byte, error) {
	ctx, done := ch.cache.asOneRead(ctx) // of the lists and the steps together
	defer done()
	// The stamp is taken before the lists are read, so that a step which is upgraded meanwhile does not
	// have its old result stored.
	v := &version{chain: ch, resource: resource, user: user, began: ch.cache.results.stamp()}
	content, err := v.read(ctx)
	if err != nil {
		return nil, fmt.Errorf("origin: %s %.200q: %w", ch.name, resource, err)
	}
	return content, nil
}

// SourceChanged invalidates every version of a resource, as [Cache.Invalidate] does. Call it after
// the resource was edited. All its steps run again.
func (ch *Chain) SourceChanged(ctx context.Context, resource string) error {
	return ch.cache.Invalidate(ctx, ch.id("source", resource))
}

// StepsChanged invalidates one user's version of a resource. If user is "", it is the shared list
// that has changed, and every version is invalidated. Call it after a step was added, removed,
// moved or given another Version. The steps before the first difference do not run again.
func (ch *Chain) StepsChanged(ctx context.Context, resource, user string) error {
	return ch.cache.Invalidate(ctx, ch.id("steps", resource, user))
}

// Upgraded invalidates the versions, of any resource and user, that have a step of this name. Call
// it after a new release of that step. The steps before it do not run again.
func (ch *Chain) Upgraded(ctx context.Context, transform string) error {
	return ch.cache.Invalidate(ctx, ch.id("transform", transform))
}

func (ch *Chain) id(kind string, names ...string) string {
	id := append(make([]byte, 0, 64), ch.name...)
	id = append(append(id, ':'), kind...)
	for _, name := range names {
		id = append(append(id, ':'), name...)
	}
	return string(id)
}

// version is one read of a resource.
type version struct {
	chain          *Chain
	resource, user string
	began          fragcache.Stamp
	// steps[:shared] are the shared steps, and the rest are the user's.
	steps  []Transform
	shared int
}

func (v *version) read(ctx context.Context) ([]byte, error) {
	opts := &v.chain.opts
	if opts.Shared != nil {
		steps, err := v.list(ctx, "", func(ctx context.Context) ([]Transform, error) { return opts.Shared(ctx, v.resource) })
		if err != nil {
			return nil, fmt.Errorf("listing the shared steps: %w", err)
		}
		v.steps, v.shared = steps, len(steps)
	}
	if opts.Personal != nil && v.user != "" {
		steps, err := v.list(ctx, v.user, func(ctx context.Context) ([]Transform, error) { return opts.Personal(ctx, v.resource, v.user) })
		if err != nil {
			return nil, fmt.Errorf("listing a user's steps: %w", err)
		}
		v.steps = slices.Concat(v.steps, steps)
	}
	return v.after(ctx, len(v.steps))
}

func (v *version) key(kind byte, user string) []byte {
	key := append(make([]byte, 0, 128), kind)
	return cachekey.AppendPart(cachekey.AppendPart(cachekey.AppendPart(key, v.chain.name), v.resource), user)
}

func (v *version) job(key []byte, pin bool, id func() string) *job[any] {
	opts := &v.chain.opts
	return &job[any]{
		key: string(key), counters: v.chain.counters, size: sizeOf, portability: portability[any]{memoryOnly: true},
		terms: func() Terms {
			return Terms{TTL: opts.TTL, Priority: opts.Priority, Pin: pin && opts.Pin, IDs: []string{id()}}
		},
	}
}

func (v *version) list(ctx context.Context, user string, list func(context.Context) ([]Transform, error)) ([]Transform, error) {
	j := v.job(v.key('l', user), user == "", func() string { return v.chain.id("steps", v.resource, user) })
	j.make = func(ctx context.Context, _ func()) (any, error) {
		steps, err := list(ctx)
		if err != nil {
			return nil, err
		}
		for _, step := range steps {
			DependOn(ctx, v.chain.id("transform", step.Name))
		}
		return slices.Clone(steps), checkSteps(steps)
	}
	found, err := v.chain.cache.results.load(ctx, j)
	if err != nil {
		return nil, err
	}
	return found.value.([]Transform), nil
}

func checkSteps(steps []Transform) error {
	if len(steps) > maxSteps {
		return fmt.Errorf("there are more than %d", maxSteps)
	}
	if slices.ContainsFunc(steps, func(t Transform) bool { return t.Name == "" || t.Apply == nil }) {
		return errors.New("a transform has no Name or no Apply")
	}
	return nil
}

// after returns the resource after its first n steps. The key names those steps. If one of them is
// personal it also names the user, since that step's result may depend on who the user is.
func (v *version) after(ctx context.Context, n int) ([]byte, error) {
	owner := ""
	if n > v.shared {
		owner = v.user
	}
	key := v.key('s', owner)
	for i, step := range v.steps[:n] {
		if i == v.shared {
			key = cachekey.AppendPart(key, "") // no step has this name
		}
		key = cachekey.AppendPart(cachekey.AppendPart(key, step.Name), step.Version)
	}
	j := v.job(key, n == v.shared, func() string {
		if n == 0 {
			return v.chain.id("source", v.resource)
		}
		return v.chain.id("transform", v.steps[n-1].Name)
	})
	j.since = &v.began
	j.make = func(ctx context.Context, _ func()) (any, error) {
		out, err := v.apply(ctx, n)
		// A copy, since the step may use its buffer again.
		return (&page{segments: []segment{{text: bytes.Clone(out)}}}).sign(), err
	}
	j.size = sizeOfPage
	found, err := v.chain.cache.results.load(ctx, j)
	if err != nil {
		return nil, err
	}
	return slices.Clip(found.value.(*page).segments[0].text), nil
}

func (v *version) apply(ctx context.Context, n int) ([]byte, error) {
	if n == 0 {
		return v.chain.opts.Source(ctx, v.resource)
	}
	in, err := v.after(ctx, n-1)
	if err != nil {
		return nil, err
	}
	step := &v.steps[n-1]
	out, err := step.Apply(ctx, bytes.Clone(in))
	if err != nil {
		return nil, fmt.Errorf("the step %s: %w", step.Name, err)
	}
	return out, nil
}
