package httpcache

import (
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// ByteRange is the bytes from Start up to, but without, End.
type ByteRange struct{ Start, End int64 }

const maxRanges = 32

// Ranges evaluates a GET's Range and If-Range against a 200 response of this length
// (RFC 9110, 14.2). If partial is false the whole is to be sent. Otherwise no range
// means 416.
func Ranges(request httpmsg.Header, v *Validators, length int64) (ranges []ByteRange, partial bool) {
	unit, list, _ := strings.Cut(request.Get("Range"), "=")
	if !strings.EqualFold(unit, "bytes") || length <= 0 || !stillCurrent(request, v) {
		return nil, false
	}
	var asked int
	var total int64
	for list != "" {
		var spec string
		spec, list = httpmsg.CutMember(list)
		if spec == "" {
			continue
		}
		r, ok := parseRange(spec, length)
		if r.Start < r.End {
			ranges, total = append(ranges, r), total+r.End-r.Start
		}
		asked++
		// Many or overlapping ranges would let a small request buy a huge answer.
		if !ok || asked > maxRanges || total > length {
			return nil, false
		}
	}
	return ranges, asked > 0
}

func parseRange(spec string, length int64) (ByteRange, bool) {
	from, to, found := strings.Cut(spec, "-")
	first, hasFirst := parseCount(from)
	last, hasLast := parseCount(to)
	switch {
	case from == "" && hasLast:
		return ByteRange{max(length-last, 0), length}, true
	case found && hasFirst && to == "":
		return ByteRange{first, length}, true
	case hasFirst && hasLast && first <= last:
		return ByteRange{first, min(last+1, length)}, true
	}
	return ByteRange{}, false
}

func stillCurrent(request httpmsg.Header, v *Validators) bool {
	condition, ok := request.Lookup("If-Range")
	if !ok {
		return true
	}
	if date, isDate := Time(request, "If-Range"); isDate {
		return !v.Dated && date.Equal(v.Modified)
	}
	return strongMatch(condition, v.ETag)
}

// ContentRange returns the value of the header that describes r.
func (r ByteRange) ContentRange(length int64) string {
	return "bytes " + strconv.FormatInt(r.Start, 10) + "-" + strconv.FormatInt(r.End-1, 10) + "/" + strconv.FormatInt(length, 10)
}

// CompleteLength reads the length of the whole from a 206, or returns -1.
func CompleteLength(response httpmsg.Header) int64 {
	_, digits, _ := strings.Cut(response.Get("Content-Range"), "/")
	if n, ok := parseCount(digits); ok {
		return n
	}
	return -1
}
