package certificates

import (
	"crypto/x509"
	"slices"
	"time"

	"github.com/mholt/acmez/v3/acme"
)

const (
	// An authority that is down costs nothing to ask again. One that refuses counts the failures:
	// Let's Encrypt allows five an hour for a name, and an order may make two.
	firstOutageWait, longestOutageWait   = time.Second, 10 * time.Minute
	firstRefusalWait, longestRefusalWait = 2 * time.Minute, 3 * time.Hour

	// adviceInterval is how often the authority is asked when to renew, unless it wants that sooner.
	adviceInterval = 6 * time.Hour
)

// A schedule says when to order the certificate that follows leaf, which is nil before the first.
type schedule struct {
	leaf       *x509.Certificate
	advice     acme.RenewalInfo
	nextAdvice time.Time

	restUntil time.Time // after an order that succeeded
	retryAt   time.Time // after one that failed
	failures  int
	refusals  int // those of the failures
}

func lifetime(leaf *x509.Certificate) time.Duration { return leaf.NotAfter.Sub(leaf.NotBefore) }

// nextOrder is when a third of the lifetime is left, or sooner if the authority advises that.
func (s *schedule) nextOrder() time.Time {
	if s.leaf == nil {
		return s.retryAt
	}
	due := s.leaf.NotAfter.Add(-lifetime(s.leaf) / 3)
	if s.advice.HasWindow() && s.advice.SelectedTime.Before(due) {
		due = s.advice.SelectedTime
	}
	return slices.MaxFunc([]time.Time{due, s.restUntil, s.retryAt}, time.Time.Compare)
}

// ordered keeps a wrong clock or wrong advice from causing one order after another.
func (s *schedule) ordered(now time.Time) {
	s.restUntil = now.Add(max(time.Second, min(lifetime(s.leaf)/3, adviceInterval)))
}

// failed returns how long to wait.
func (s *schedule) failed(now time.Time, refused bool) time.Duration {
	const mostSteps = 10 // both waits have reached their limits by then
	wait := min(firstOutageWait<<min(s.failures, mostSteps), longestOutageWait)
	if refused {
		wait = min(firstRefusalWait<<(2*min(s.refusals, mostSteps)), longestRefusalWait)
		s.refusals++
	}
	s.failures++
	if s.leaf != nil { // even a short-lived certificate gets ten tries before it expires
		wait = min(wait, max(firstOutageWait, (lifetime(s.leaf)/30).Truncate(time.Second)))
	}
	s.retryAt = now.Add(wait)
	return wait
}

func (s *schedule) forgetFailures() { s.retryAt, s.failures, s.refusals = time.Time{}, 0, 0 }

func (s *schedule) wantsAdvice(now time.Time) bool {
	return s.leaf != nil && s.failures == 0 && !now.Before(s.nextAdvice)
}

// advised takes an answer, which is empty if there was none. Each comes with a moment picked at random
// from its window, so the same window keeps its first one.
func (s *schedule) advised(now time.Time, advice acme.RenewalInfo) {
	wait := adviceInterval
	if advice.RetryAfter != nil {
		wait = min(wait, max(time.Minute, advice.RetryAfter.Sub(now)))
	}
	s.nextAdvice = now.Add(wait)
	if advice.HasWindow() && !advice.SameWindow(s.advice) {
		s.advice = advice
	}
}
