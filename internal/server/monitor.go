package server

import (
	"context"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/inspect"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/redact"
	"github.com/esi-edge/edge/invalidator"
)

// watched is the server as its monitor sees it, under one configuration.
type watched struct {
	*inspect.Inspector
	server *Server
	config *config.Config
}

func (w watched) About() monitor.About {
	name, _ := os.Hostname() // without one the page has a shorter title
	return monitor.About{Name: name, Version: w.server.opts.Version, Started: w.server.startedAt, Explains: true}
}

func (w watched) Snapshot() monitor.Snapshot {
	snapshot := w.server.metrics.Snapshot()
	if log := w.server.purges.Log(); log != nil {
		snapshot.Cluster = w.server.clusterAsShown(log.Status())
	}
	return snapshot
}

// Misses hides what the logs do: these URLs come from any request, not only from cached ones.
func (w watched) Misses() monitor.Misses {
	misses := w.Inspector.Misses()
	for _, reason := range misses.Reasons {
		for i, url := range reason.Examples {
			reason.Examples[i] = redact.URLs(url)
		}
	}
	for i := range misses.Costly {
		misses.Costly[i].URL = redact.URLs(misses.Costly[i].URL)
	}
	return misses
}

func (w watched) Purge(ctx context.Context, m invalidator.Message, sender string) (invalidator.Result, error) {
	ctx = withPurger(context.WithoutCancel(ctx), monitor.Purge{Sender: sender, Dialect: "monitor"})
	result, err := recordedPurges{w.server.purges, &w.server.purgeLog}.Invalidate(ctx, m)
	log := w.server.logger.With("what", purgeapi.Summarize(m.All, m.IDs, m.URLs, m.Prefixes, m.Patterns).String(), "soft", m.Soft)
	if err != nil {
		log.Warn("purge failed", "reason", purgeapi.Shown(err.Error()), "dialect", "monitor", "peer", sender)
	} else {
		log.Info("purged", "entries", result.Entries, "dialect", "monitor", "peer", sender)
	}
	return result, err
}

func (w watched) Purges() []monitor.Purge { return w.server.purgeLog.Purges() }

func (w watched) Configuration() []monitor.Section {
	inForce, waiting := w.config.UntilRestart(w.server.started)
	fields := []monitor.Field{{Name: "Visitors", Value: w.server.Addr().String()}}
	if w.server.started.ListenTLS != "" {
		fields = append(fields, monitor.Field{Name: "Visitors over TLS", Value: w.server.TLSAddr().String()})
	}
	if address := w.server.PeerAddr(); address != "" {
		fields = append(fields, monitor.Field{Name: "Peers", Value: address})
	}
	fields = append(fields,
		monitor.Field{Name: "Admin", Value: w.server.AdminAddr().String()},
		monitor.Field{Name: "Token required", Value: strconv.FormatBool(w.config.AdminToken != "")})
	if len(waiting) > 0 {
		fields = append(fields, monitor.Field{Name: "Changed, and waiting for a restart", Value: strings.Join(waiting, ", ")})
	}
	lines := slices.Collect(strings.Lines(inForce.Show()))
	for i, line := range lines {
		lines[i] = redact.URLs(strings.TrimSuffix(line, "\n"))
	}
	sections := []monitor.Section{{Title: "Listeners", Fields: fields}}
	var acted []monitor.Field
	for name, count := range w.server.current.Load().Rules.Counts() {
		acted = append(acted, monitor.Field{Name: name, Value: strconv.FormatInt(count, 10)})
	}
	if acted != nil {
		sections = append(sections, monitor.Section{Title: "How often each named rule has acted", Fields: acted})
	}
	return append(sections, monitor.Section{Title: "Settings", Text: strings.Join(lines, "\n")})
}
