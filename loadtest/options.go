package loadtest

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/esi-edge/edge/invalidator"
)

const (
	defaultConnections = 32
	defaultDuration    = 10 * time.Second
	defaultTimeout     = 10 * time.Second
	// countedDuration ends a run that was given only a number of requests.
	countedDuration = time.Hour

	maxConnections = 10_000
	maxDuration    = 24 * time.Hour
	maxTimeout     = time.Hour
	minRate        = 0.001
	maxRate        = 10_000_000
)

// Options describes a run. Only URLs is required.
type Options struct {
	// URLs are absolute http or https URLs, requested in turn. Path and query are sent as
	// written, except that bytes outside ASCII are percent-encoded.
	URLs []string
	// Connections is the most requests in flight, and the most connections to each site.
	// Zero means 32. All sites together may have 10,000.
	Connections int
	// Duration is how long requests are sent, at most 24 hours. Zero means 10 seconds, or
	// an hour if Requests is set. Requests in flight at the end are waited for.
	Duration time.Duration
	// Requests ends the run after so many, unless it is zero.
	Requests int64
	// Rate is the requests a second over all connections. Zero means as many as possible.
	Rate float64
	// Timeout limits one request, from connecting to its last byte. Zero means 10 seconds.
	Timeout time.Duration
	// Header goes with every request. It may hold Host, which TLS then asks for too.
	Header http.Header
	// Gzip asks for compressed responses.
	Gzip bool
	// TLS configures https connections. Nil trusts the system's authorities.
	TLS *tls.Config

	Users  Users
	Purges Purges

	// Progress, if set, is called twice a second, one call at a time.
	Progress func(Progress)
}

// Users makes the requests come from distinct visitors. They take turns, so that each visitor asks for
// each URL in the end.
type Users struct {
	// Values holds what identifies each user, such as a session ID.
	Values []string
	// Cookie and Header name the cookie and the header that carry the value. One is enough.
	Cookie, Header string
}

// Purges mixes invalidations into a run.
type Purges struct {
	// Rate is the messages a second.
	Rate float64
	// Messages are sent in turn. The first is also sent once before the run, uncounted, to
	// see that purging works.
	Messages []invalidator.Message
	// Invalidator takes them. Give an [invalidator.Client] one attempt, or its retries
	// hide failures.
	Invalidator invalidator.Invalidator
}

// An OptionError says why [Options] cannot work. Nothing has been sent.
type OptionError struct{ Err error }

func (e *OptionError) Error() string { return e.Err.Error() }
func (e *OptionError) Unwrap() error { return e.Err }

func (o Options) withDefaults() Options {
	if o.Requests > 0 {
		o.Duration = cmp.Or(o.Duration, countedDuration)
	}
	o.Duration = cmp.Or(o.Duration, defaultDuration)
	o.Connections = cmp.Or(o.Connections, defaultConnections)
	o.Timeout = cmp.Or(o.Timeout, defaultTimeout)
	return o
}

func (o Options) validate() error {
	switch {
	case len(o.URLs) == 0:
		return errors.New("there is no URL to load")
	case o.Connections < 1 || o.Connections > maxConnections:
		return fmt.Errorf("connections must be from 1 to %d", maxConnections)
	case o.Duration < 0 || o.Duration > maxDuration:
		return errors.New("the duration must be more than 0 and at most 24h")
	case o.Timeout < 0 || o.Timeout > maxTimeout:
		return errors.New("the timeout must be more than 0 and at most 1h")
	case o.Requests < 0:
		return errors.New("the number of requests must not be negative")
	case o.Rate != 0 && !validRate(o.Rate):
		return fmt.Errorf("the rate must be from %v to %d a second", minRate, maxRate)
	}
	return cmp.Or(o.Users.validate(), o.Purges.validate())
}

func validRate(rate float64) bool { return rate >= minRate && rate <= maxRate }

func (u Users) validate() error {
	switch carried := u.Cookie != "" || u.Header != ""; {
	case len(u.Values) > 0 && !carried:
		return errors.New("users need a cookie or a header that tells them apart")
	case len(u.Values) == 0 && carried:
		return errors.New("there is a cookie or a header for users, but no users")
	}
	return nil
}

func (p Purges) validate() error {
	switch {
	case p.Rate == 0 && len(p.Messages) == 0:
		return nil
	case len(p.Messages) == 0:
		return errors.New("there is a purge rate, but nothing to purge")
	case !validRate(p.Rate):
		return fmt.Errorf("the purge rate must be from %v to %d a second", minRate, maxRate)
	case p.Invalidator == nil:
		return errors.New("purges need an invalidator")
	}
	for _, m := range p.Messages {
		if err := m.Validate(); err != nil {
			return fmt.Errorf("bad purge: %w", err)
		}
	}
	return nil
}
