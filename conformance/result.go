package conformance

// Outcome is how a case ended.
type Outcome string

// The outcomes. A case is skipped if it purges and there is no gateway.
const (
	Passed  Outcome = "passed"
	Failed  Outcome = "failed"
	Skipped Outcome = "skipped"
)

// Result is what became of one case.
type Result struct {
	Case
	Outcome Outcome `json:"outcome"`
	// Reason says why the case was skipped, or gives the line that failed and the difference.
	Reason string `json:"reason,omitempty"`
}

// Score counts outcomes.
type Score struct {
	Passed  int `json:"passed"`
	Failed  int `json:"failed"`
	Skipped int `json:"skipped"`
}

// Tally scores the results of one kind. The kinds are not to be added up: only [Spec] says
// whether a proxy conforms.
func Tally(results []Result, kind Kind) Score {
	counts := map[Outcome]int{}
	for _, r := range results {
		if r.Kind == kind {
			counts[r.Outcome]++
		}
	}
	return Score{counts[Passed], counts[Failed], counts[Skipped]}
}
