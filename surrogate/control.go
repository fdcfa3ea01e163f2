package surrogate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Control is a Surrogate-Control header as it applies to one device.
type Control struct {
	NoStore bool
	// HasMaxAge tells max-age=0 from a header that says nothing of the lifetime.
	HasMaxAge bool
	// MaxAge and Grace are the N and M of max-age=N+M: fresh for N, and then usable
	// for M more while it is being refreshed or the origin fails.
	MaxAge, Grace time.Duration
	// StaleWhileRevalidate and StaleIfError are the two uses of Grace, granted separately: the first
	// while the response is being refreshed, the second while the origin fails.
	StaleWhileRevalidate, StaleIfError time.Duration
	// MustRevalidate forbids every use once MaxAge is over, whatever the edge's settings, a
	// visitor's request or a failure of the origin would allow.
	MustRevalidate bool
	// Content lists the processing that the body asks for, such as [ESI10].
	Content []string
	// CacheID is nil if the response is keyed by its URL.
	CacheID CacheID
	DepIDs  []string
	// Cost is what the response took to make, and Priority (1 to 16) multiplies it
	// when the cache chooses what to evict. Zero means that it is not stated.
	Cost     time.Duration
	Priority int
	// Pin asks that the response not be evicted for room.
	Pin bool
	// Token identifies this version of the response, for an origin that answers piggybacked
	// validations. See [Validation].
	Token string
	// ReportReads asks to be told how often the response is served from the cache, in a
	// [ReadReport]. The reads are counted under ReadsLabel or, without one, the URL.
	ReportReads bool
	ReadsLabel  string
}

const (
	maxPriority = 16
	// maxNumber caps numbers, as RFC 9111 does, so that sums cannot overflow.
	maxNumber = 1 << 31
)

// ParseControl reads the header's lines as device must see them: a directive aimed
// at another device is skipped, and one aimed at this device overrides those aimed
// at nobody. Unknown directives are skipped too.
//
// With an error it still returns all that it could read. Do not store such a
// response, since part of its key or one of its IDs may be missing.
func ParseControl(lines []string, device string) (Control, error) {
	directives, fault := parseDirectives(lines)
	var c Control
	var cacheID string
	for _, d := range applying(directives, device) {
		fault = cmp.Or(fault, c.set(d))
		if d.name == "cacheid" {
			if cacheID != "" && cacheID != c.CacheID.String() {
				fault = cmp.Or(fault, errors.New("cacheid: given twice with different rules"))
			}
			cacheID = c.CacheID.String()
		}
	}
	if fault != nil {
		return c, fmt.Errorf("%s: %w", ControlHeader, fault)
	}
	return c, nil
}

// applying keeps the directives that device must obey, their names in lower case.
func applying(directives []directive, device string) []directive {
	overridden := map[string]bool{}
	for i := range directives {
		d := &directives[i]
		d.name = strings.ToLower(d.name)
		if d.target == "" || !strings.EqualFold(d.target, device) {
			continue
		}
		switch d.name {
		case "no-store", "max-age":
			overridden["no-store"], overridden["max-age"] = true, true
		case "depid": // IDs add up, since a lost one would be a missed purge
		default:
			overridden[d.name] = true
		}
	}
	return slices.DeleteFunc(directives, func(d directive) bool {
		if d.target == "" {
			return overridden[d.name]
		}
		return !strings.EqualFold(d.target, device)
	})
}

func (c *Control) set(d directive) (err error) {
	switch d.name {
	case "no-store":
		c.NoStore = true
	case "max-age":
		err = c.setMaxAge(d.value)
	case "stale-while-revalidate":
		c.StaleWhileRevalidate, err = parseDuration(d.value, time.Second)
	case "stale-if-error":
		c.StaleIfError, err = parseDuration(d.value, time.Second)
	case "must-revalidate":
		c.MustRevalidate = true
	case "content":
		c.Content = append(c.Content, strings.Fields(d.value)...)
	case "cacheid":
		c.CacheID, err = ParseCacheID(d.value)
	case "depid":
		if d.value != "" {
			c.DepIDs = append(c.DepIDs, d.value)
		}
	case "cost":
		// A bad hint for eviction is no reason to refuse a response.
		c.Cost, _ = parseDuration(d.value, time.Millisecond)
	case "priority":
		priority, _ := strconv.Atoi(d.value)
		c.Priority = min(max(priority, 0), maxPriority)
	case "pin":
		c.Pin = true
	case "token":
		// Without a token the response is only revalidated the ordinary way.
		c.Token = ""
		if checkToken(d.value) == nil {
			c.Token = d.value
		}
	case "report-reads":
		c.ReportReads, c.ReadsLabel, err = true, d.value, checkLabel(d.value)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", d.name, err)
	}
	return nil
}

func (c *Control) setMaxAge(value string) error {
	fresh, stale, hasGrace := strings.Cut(value, "+")
	maxAge, err := parseDuration(fresh, time.Second)
	var grace time.Duration
	if err == nil && hasGrace {
		grace, err = parseDuration(stale, time.Second)
	}
	if err == nil && (!c.HasMaxAge || maxAge < c.MaxAge) {
		c.HasMaxAge, c.MaxAge, c.Grace = true, maxAge, grace
	}
	return err
}

func parseDuration(digits string, unit time.Duration) (time.Duration, error) {
	if digits == "" || strings.Trim(digits, "0123456789") != "" {
		return 0, fmt.Errorf("%.40q is not a whole number", digits)
	}
	n, _ := strconv.ParseUint(digits, 10, 64) // saturates
	return time.Duration(min(n, maxNumber)) * unit, nil
}

// ESI reports whether the body is an ESI template.
func (c *Control) ESI() bool {
	return slices.ContainsFunc(c.Content, func(token string) bool {
		return strings.EqualFold(token, ESI10) || strings.EqualFold(token, ESI10Plus) ||
			strings.EqualFold(token, ESIInline10)
	})
}

// Format returns the header's value, aimed at every device. Durations are rounded
// down. It fails on an ID, rule, token or label that cannot be carried unchanged.
func (c *Control) Format() (string, error) {
	line := c.appendLifetime(make([]byte, 0, 256))
	if len(c.Content) > 0 {
		line = appendQuoted(member(line, "content="), strings.Join(c.Content, " "))
	}
	if c.CacheID != nil {
		rules := c.CacheID.String()
		if err := c.CacheID.check(rules); err != nil {
			return "", fmt.Errorf("cacheid: %w", err)
		}
		line = appendQuoted(member(line, "cacheid="), rules)
	}
	for _, id := range c.DepIDs {
		if id == "" {
			return "", errors.New("depid: an ID is empty")
		}
		line = appendQuoted(member(line, "depid="), id)
	}
	line = positive(line, "cost=", c.Cost.Milliseconds())
	line = positive(line, "priority=", int64(min(c.Priority, maxPriority)))
	if c.Pin {
		line = member(line, "pin")
	}
	if c.Token != "" {
		if err := checkToken(c.Token); err != nil {
			return "", fmt.Errorf("token: %w", err)
		}
		line = appendQuoted(member(line, "token="), c.Token)
	}
	if c.ReportReads {
		reads, err := formatReportReads(c.ReadsLabel)
		if err != nil {
			return "", fmt.Errorf("report-reads: %w", err)
		}
		line = member(line, reads)
	}
	if at := slices.IndexFunc(line, isControl); at >= 0 {
		return "", fmt.Errorf("%q ends in a control character", string(line[max(at-60, 0):at+1]))
	}
	return string(line), nil
}

func (c *Control) appendLifetime(line []byte) []byte {
	if c.NoStore {
		line = member(line, "no-store")
	}
	if c.HasMaxAge {
		line = strconv.AppendInt(member(line, "max-age="), int64(max(c.MaxAge/time.Second, 0)), 10)
		if c.Grace >= time.Second {
			line = strconv.AppendInt(append(line, '+'), int64(c.Grace/time.Second), 10)
		}
	}
	line = positive(line, "stale-while-revalidate=", int64(c.StaleWhileRevalidate/time.Second))
	line = positive(line, "stale-if-error=", int64(c.StaleIfError/time.Second))
	if c.MustRevalidate {
		line = member(line, "must-revalidate")
	}
	return line
}

// member begins the next member of a line.
func member(line []byte, start string) []byte {
	if len(line) > 0 {
		line = append(line, ", "...)
	}
	return append(line, start...)
}

// positive adds a member only if its number is above zero.
func positive(line []byte, start string, n int64) []byte {
	if n <= 0 {
		return line
	}
	return strconv.AppendInt(member(line, start), n, 10)
}
