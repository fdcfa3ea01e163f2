package inspect

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/surrogate"
)

// Entries lists the responses in memory, for the monitor.
func (in *Inspector) Entries(_ context.Context, q monitor.Query) (monitor.EntryPage, error) {
	pager, err := monitor.NewPager(q)
	if err != nil {
		return monitor.EntryPage{}, err
	}
	search, start := fragcache.Search{ID: q.ID}, cmp.Or(monitor.WithScheme(q.URL), "/")
	url, err := purgeapi.ParseURL(start)
	if err != nil || url.Host == "" && start[0] != '/' {
		return monitor.EntryPage{}, fmt.Errorf("%w: give the start of a path, such as /news/, or of a whole URL", monitor.ErrBadQuery)
	}
	if q.ID == "" {
		search.Prefix = httpmsg.Canonical(url.Target)
	}
	browse := func(number int, search fragcache.Search, accepts func(*store.Place) bool) {
		monitor.Browse(pager, number, in.engine.Cache, search, func(listed fragcache.Listed[store.Record]) (monitor.Entry, bool) {
			o, isResponse := listed.Value().(*store.Object)
			if !isResponse || !o.Place.IsOnHost(url.Host) || !accepts(&o.Place) {
				return monitor.Entry{}, false
			}
			return in.describeEntry(&listed, o), true
		})
	}
	browse(0, search, func(*store.Place) bool { return true })
	// A route or a cacheid may drop or reorder parameters, so the entries that answer this very URL
	// need not start with it.
	if strings.Contains(url.Target, "?") {
		for i, name := range in.purges.NamesOf(url.Target) {
			if !strings.HasPrefix(name, search.Prefix) {
				browse(1+i, fragcache.Search{Prefix: name, Whole: true}, func(place *store.Place) bool {
					return name == store.NameUnder(&place.Route.Query, place.Rule, url.Target)
				})
			}
		}
	}
	if q.URL == "" && q.ID == "" {
		pager.Page.Total = int(in.engine.Cache.Stats().Entries)
	}
	return pager.Page, nil
}

func (in *Inspector) describeEntry(listed *fragcache.Listed[store.Record], o *store.Object) monitor.Entry {
	key := describeKey(listed.Key(), &o.Place)
	e := monitor.Entry{
		URL: key.URL, Key: key.String(), Variant: strings.TrimPrefix(key.String()[len(key.URL):], " + "),
		IDs: sortedSet(listed.Item().IDs), Tier: string(explain.Hot), Size: listed.Size, Cost: store.CostOf(listed.Entry, o),
		Stored: o.Policy.Born, FreshUntil: o.Policy.Born.Add(o.Policy.Lifetime), KeptUntil: listed.Expires,
		PerUser: o.Downstream.Private, Template: o.IsTemplate, Pinned: listed.Pinned,
		Details: []monitor.Field{{Name: "Status", Value: strconv.Itoa(o.Status)}, {Name: "Length", Value: strconv.FormatInt(o.ContentLength, 10)}},
	}
	_, e.Stale = listed.StaleSince()
	if listed.Warm {
		e.Tier = string(explain.Warm)
	}
	header := o.Original()
	for _, name := range []string{"Content-Type", "Cache-Control", surrogate.ControlHeader, "Vary"} {
		if value := header.Joined(name); value != "" {
			e.Details = append(e.Details, monitor.Field{Name: name, Value: clipped(value)})
		}
	}
	if name := o.Place.Route.Name; name != "default" && !o.Unpacked {
		e.Details = append(e.Details, monitor.Field{Name: "Route", Value: name})
	}
	if interval, lifetime, known := in.lifetimes.Learned(listed.Key(), in.engine.Now()); known {
		e.Learned, e.Details = lifetime, append(e.Details, monitor.Field{Name: "Time between changes", Value: interval.Round(time.Millisecond).String()})
	}
	return e
}

const matchExamples = 5

// Matches tells what a purge would take on this node.
func (in *Inspector) Matches(ctx context.Context, m invalidator.Message) (matches monitor.Matches, _ error) {
	urls, err := in.purges.Matching(&m)
	if err != nil {
		return matches, fmt.Errorf("%w: %w", monitor.ErrBadQuery, err)
	}
	for url := range urls {
		matches.Count++
		if len(matches.Examples) < matchExamples && !slices.Contains(matches.Examples, url) {
			matches.Examples = append(matches.Examples, url)
		}
	}
	return matches, ctx.Err()
}
