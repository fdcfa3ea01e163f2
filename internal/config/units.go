package config

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Size is a number of bytes.
type Size int64

// Duration is a length of time.
type Duration time.Duration

// Count is a whole number above zero.
type Count int

var (
	quantity      = regexp.MustCompile(`^\s*(\d+(?:\.\d+)?|\.\d+)\s*([\pL]*)\s*`)
	monthOrMinute = regexp.MustCompile(`\d\s*M\b`)
	groupedDigits = regexp.MustCompile(`^\d{1,3}([,_ ]\d{3})+$`)
)

// UnmarshalText reads sizes such as 512MB, 1.5GiB and 64k. KB, MB and GB are powers of
// 1000. A bare K, M or G is a power of 1024, as in Varnish and nginx.
func (s *Size) UnmarshalText(text []byte) error {
	amount, unit, rest := cutQuantity(string(text))
	scale, known := sizeUnit(unit)
	if bytes := amount * scale; known && rest == "" && bytes >= 1 && bytes < 1<<60 {
		*s = Size(bytes)
		return nil
	}
	return fmt.Errorf("%q is not a size such as 512MB or 1.5GiB", text)
}

func sizeUnit(unit string) (scale float64, known bool) {
	if unit == "" || unit == "b" || unit == "bytes" {
		return 1, true
	}
	if short, spelled := map[string]string{"kilobyte": "kb", "megabyte": "mb", "gigabyte": "gb", "terabyte": "tb"}[strings.TrimSuffix(unit, "s")]; spelled {
		unit = short
	}
	power := float64(strings.IndexByte("kmgt", unit[0]) + 1)
	switch unit[1:] {
	case "", "i", "ib":
		return math.Pow(1024, power), power > 0
	case "b", "byte", "bytes":
		return math.Pow(1000, power), power > 0
	}
	return 0, false
}

func (s Size) String() string {
	for power := 3; power > 0; power-- {
		if unit := Size(1) << (10 * power); s >= unit && s%unit == 0 {
			return fmt.Sprintf("%d%ciB", s/unit, " KMG"[power])
		}
	}
	return fmt.Sprintf("%dB", int64(s))
}

// UnmarshalText reads durations such as 90s, 2d, 1h30m and "5 minutes". A bare number is
// seconds, as in HTTP.
func (d *Duration) UnmarshalText(text []byte) error {
	if monthOrMinute.Match(text) {
		return fmt.Errorf("%q could be minutes or months: write m for minutes, or days such as 30d", text)
	}
	var total float64
	for rest, first := string(text), true; first || rest != ""; first = false {
		var amount float64
		var unit string
		amount, unit, rest = cutQuantity(rest)
		scale := durationUnit(unit)
		total += amount * float64(scale)
		if scale == 0 || unit == "" && (!first || rest != "") || !(total < math.MaxInt64/16) {
			return fmt.Errorf("%q is not a duration such as 90s, 1h30m or 2d", text)
		}
	}
	*d = Duration(total)
	return nil
}

func durationUnit(unit string) time.Duration {
	switch unit {
	case "ms", "msec", "millisecond", "milliseconds":
		return time.Millisecond
	case "", "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return 24 * time.Hour
	case "w", "week", "weeks":
		return 7 * 24 * time.Hour
	case "y", "year", "years":
		return 365 * 24 * time.Hour
	}
	return 0
}

func (d Duration) String() string { return time.Duration(d).String() }

// cutQuantity reads a number and its unit. The amount is NaN if there is no number.
func cutQuantity(s string) (amount float64, unit, rest string) {
	match := quantity.FindStringSubmatch(s)
	if match == nil {
		return math.NaN(), "", ""
	}
	amount, _ = strconv.ParseFloat(match[1], 64)
	return amount, strings.ToLower(match[2]), s[len(match[0]):]
}

// UnmarshalText reads a count, whose digits may be grouped.
func (c *Count) UnmarshalText(text []byte) error {
	digits := string(text)
	if groupedDigits.MatchString(digits) {
		digits = strings.NewReplacer(",", "", "_", "", " ", "").Replace(digits)
	}
	n, err := strconv.ParseInt(digits, 10, 32)
	if err != nil || n < 1 {
		return fmt.Errorf("%q is not a whole number above zero", text)
	}
	*c = Count(n)
	return nil
}
