package certificates

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"time"
)

// Source is where a certificate comes from.
type Source string

// Default is the top level's tls_cert, and Site a site's.
const (
	Default Source = "default"
	Site    Source = "site"
	ACME    Source = "acme"
)

// State is how a certificate stands.
type State string

// Ending is valid, but near its end. Missing is for a name whose first certificate has not come.
const (
	Valid   State = "valid"
	Ending  State = "ending"
	Expired State = "expired"
	Early   State = "early"
	Missing State = "missing"
)

// identity is unique among a configuration's certificates, and outlasts their renewal.
type identity struct {
	Source Source
	// Name is the ACME name, or the first host of the first site that has the file, or "default".
	Name string
}

// Status describes one certificate.
type Status struct {
	identity
	State   State
	Expires time.Time // zero while it is missing
	File    string    // empty with ACME
	Problem string    // why the last order failed, if it did
}

func statusOf(id identity, c *tls.Certificate) Status {
	if c == nil {
		return Status{identity: id, State: Missing}
	}
	// Renewals, edge's and certbot's, come when a third is left. So this means that one is overdue.
	near := min(lifetime(c.Leaf)/4, 30*24*time.Hour)
	s := Status{identity: id, State: Valid, Expires: c.Leaf.NotAfter}
	switch left := time.Until(s.Expires); {
	case left < 0:
		s.State = Expired
	case time.Now().Before(c.Leaf.NotBefore):
		s.State = Early
	case left < near:
		s.State = Ending
	}
	return s
}

func (f *filePair) status() Status {
	s := statusOf(f.identity, f.loaded.Load())
	s.File = f.certFile
	return s
}

// Statuses lists the certificates in the order of the configuration, those in files first.
func (m *Manager) Statuses() []Status {
	current := m.current.Load()
	current.recheckFiles()
	return current.statuses()
}

// recheckFiles notices the renewal of a certificate that nobody has asked for.
func (p *plan) recheckFiles() {
	for _, pair := range p.pairs {
		pair.get()
	}
}

func (s *set) statuses() (all []Status) {
	for _, pair := range s.pairs {
		all = append(all, pair.status())
	}
	for _, name := range s.names {
		o := s.obtained[name]
		status := statusOf(identity{ACME, name}, o.get())
		if problem := o.problem.Load(); problem != nil {
			status.Problem = *problem
		}
		all = append(all, status)
	}
	return all
}

// complaints has the states that are logged. A missing certificate is logged by each order that fails.
var complaints = map[State]struct {
	level slog.Level
	words string
}{
	Ending:  {slog.LevelWarn, "is near its end"},
	Expired: {slog.LevelError, "has expired"},
	Early:   {slog.LevelWarn, "is not valid yet, by this machine's clock"},
}

// endings has what the log would say of the files.
func (p *plan) endings() (warnings []string) {
	for _, pair := range p.pairs {
		leaf := pair.loaded.Load().Leaf
		if complaint, ok := complaints[pair.status().State]; ok {
			warnings = append(warnings, fmt.Sprintf("tls_cert: %s %s: it is valid from %s to %s", pair.certFile, complaint.words,
				leaf.NotBefore.Format(time.DateOnly), leaf.NotAfter.Format(time.DateOnly)))
		}
	}
	return warnings
}

// A telling is what the log last said of a certificate.
type telling struct {
	state       State
	expires, at time.Time
}

const repeatInterval = 24 * time.Hour

// watch looks at the dates each second, and at the files each minute.
func (m *Manager) watch(ctx context.Context) {
	dates, files := time.Tick(time.Second), time.Tick(time.Minute)
	for {
		select {
		case <-ctx.Done():
			return
		case <-files:
			m.current.Load().recheckFiles()
		case <-dates:
			m.mu.Lock()
			m.tellOfEndings()
			m.mu.Unlock()
		}
	}
}

// tellOfEndings logs a certificate that has come into a bad state, and again each day that it stays there.
func (m *Manager) tellOfEndings() {
	told := map[identity]telling{}
	for _, s := range m.current.Load().statuses() {
		complaint, ok := complaints[s.State]
		if !ok {
			continue
		}
		last := m.told[s.identity]
		if last.state != s.State || !last.expires.Equal(s.Expires) || time.Since(last.at) >= repeatInterval {
			last = telling{s.State, s.Expires, time.Now()}
			attrs := []slog.Attr{slog.String("name", s.Name), slog.Time("expires", s.Expires)}
			if s.File != "" {
				attrs = append(attrs, slog.String("file", s.File))
			}
			if s.Problem != "" {
				attrs = append(attrs, slog.String("error", s.Problem))
			}
			m.logger.LogAttrs(context.Background(), complaint.level, "a certificate "+complaint.words, attrs...)
		}
		told[s.identity] = last
	}
	m.told = told
}
