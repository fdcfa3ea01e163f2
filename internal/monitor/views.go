package monitor

import "time"

// Misses says why, and for what, the origin was asked. The page ranks both lists.
type Misses struct {
	Reasons []MissReason `json:"reasons"`
	Costly  []CostlyPart `json:"costly"`
}

// A MissReason is one cause of requests to the origin.
type MissReason struct {
	// Code is its name in metrics and logs. It is unique in the list.
	Code string `json:"code"`
	// Reason is in plain words, and Remedy says what would change it.
	Reason string `json:"reason"`
	Remedy string `json:"remedy,omitempty"`
	Count  int64  `json:"count"`
	// Examples are a few recent URLs. One that was not read has its method before it, and one that
	// was cut ends in "…".
	Examples []string `json:"examples"`
}

// A CostlyPart is a page or fragment on which the origin has spent time.
type CostlyPart struct {
	URL     string        `json:"url"`
	Fetches int64         `json:"fetches"`
	Total   time.Duration `json:"total_ns"`
	// Reason is why it was last fetched.
	Reason string `json:"reason,omitempty"`
}

// A Query selects entries. At most one of URL and ID is set, and with neither it selects all.
type Query struct {
	// URL is the start of a path, which matches on every host, or of an absolute URL. In an
	// application it may also be the start of a command's or a map's name. It also finds the
	// entries that answer that very URL, though their keys lack some of its parameters.
	URL string
	// ID is a whole dependency ID.
	ID string
	// After is the previous page's Next, as the client sent it back.
	After string
	// Limit is from 1 to 200.
	Limit int
}

// An EntryPage is some of the entries that a query selects.
type EntryPage struct {
	Entries []Entry `json:"entries"`
	// Next leads to the next page, and is empty on the last. It is valid UTF-8, and shows no
	// cookie's value. A search that ran out of time may return it with a short page.
	Next string `json:"next,omitempty"`
	// Total is the number on all pages, or zero if counting would be slow.
	Total int `json:"total,omitempty"`
}

// An Entry is what is known about a stored value, without the value.
type Entry struct {
	// URL is absolute, as Explain and Purge take it. What has none has a Name.
	URL  string `json:"url,omitempty"`
	Name string `json:"name,omitempty"`
	// Key is masked. Variant is the part of it that tells this entry from others of its URL.
	Key     string   `json:"key,omitempty"`
	Variant string   `json:"variant,omitempty"`
	IDs     []string `json:"ids"`
	// MoreIDs counts those that were left out.
	MoreIDs int    `json:"more_ids,omitempty"`
	Tier    string `json:"tier"`
	Size    int64  `json:"size"`
	// Stored is when it was stored or last confirmed.
	Stored time.Time `json:"stored,omitzero"`
	// FreshUntil is zero for what never expires. Until KeptUntil it may serve as a stale copy.
	FreshUntil time.Time `json:"fresh_until,omitzero"`
	KeptUntil  time.Time `json:"kept_until,omitzero"`
	// Learned is the lifetime that was learned for it, if any.
	Learned time.Duration `json:"learned_ns,omitempty"`
	// Cost is what making it again would take.
	Cost time.Duration `json:"cost_ns"`
	// Stale is true after a soft purge.
	Stale    bool `json:"stale,omitempty"`
	PerUser  bool `json:"per_user,omitempty"`
	Template bool `json:"template,omitempty"`
	Pinned   bool `json:"pinned,omitempty"`
	// Details are whatever else is worth a line, such as the status and Content-Type.
	Details []Field `json:"details,omitempty"`
}

// A Field is one line of a table.
type Field struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Matches is what a purge would take.
type Matches struct {
	Count int `json:"count"`
	// Examples are the URLs or names of a few.
	Examples []string `json:"examples"`
}

// A Cache is one policy, command or map of an application.
type Cache struct {
	Kind    string  `json:"kind"`
	Name    string  `json:"name"`
	Lookups Lookups `json:"lookups"`
	// Invalidations counts the IDs that it has invalidated.
	Invalidations int64 `json:"invalidations"`
}

// A Section is a part of the configuration: a table, a text such as YAML, or both.
type Section struct {
	Title  string  `json:"title"`
	Fields []Field `json:"fields,omitempty"`
	Text   string  `json:"text,omitempty"`
}
