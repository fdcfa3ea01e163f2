package surrogate

import (
	"errors"
	"fmt"
	"time"
	"unicode/utf8"
)

// A [ReadReport] is a POST of JSON to ReadsPath, with the value ReportOfReads in its ReportHeader. The
// edge strips that header from visitors' requests.
const (
	ReadsPath     = "/.well-known/surrogate-reads"
	ReportHeader  = "Surrogate-Report"
	ReportOfReads = "reads"
)

// ReportOfRefresh in the [ReportHeader] marks a fetch that the edge makes of its own accord.
// It is not a read: those who get its response are counted in a [ReadReport].
const ReportOfRefresh = "refresh"

// ReadReport is one batch of the reads that an edge has served from its cache for one
// host, of responses with [Control.ReportReads].
type ReadReport struct {
	// ID is unique, and the same when a report is sent again for lack of an answer.
	ID string `json:"id"`
	// The reads took place between From and To, by the edge's clock.
	From  time.Time `json:"from"`
	To    time.Time `json:"to"`
	Reads []Reads   `json:"reads"`
}

// Reads is how often the responses with one label, or those of one URL that have no
// label, were served without the origin being asked.
type Reads struct {
	Label string `json:"label,omitempty"`
	// URL is a path and a query.
	URL   string `json:"url,omitempty"`
	Count int64  `json:"count"`
}

const maxLabelBytes = 256

func checkLabel(label string) error {
	switch {
	case len(label) > maxLabelBytes:
		return fmt.Errorf("the label is longer than %d bytes", maxLabelBytes)
	case !utf8.ValidString(label): // JSON could not bring it back
		return errors.New("the label is not UTF-8")
	}
	return nil
}

func formatReportReads(label string) (string, error) {
	if label == "" {
		return "report-reads", nil
	}
	return "report-reads=" + quote(label), checkLabel(label)
}
