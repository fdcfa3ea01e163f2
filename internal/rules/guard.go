package rules

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

// decide lets a guard act for any reading of the path. A rule stops only if it holds for all of them,
// since that may let a request past the guards below it.
func (x *requesting) decide(r *requestRule) (acts, stops bool, err error) {
	acts, err = r.holds(x.values)
	checksOthers := r.guards && !acts || r.stop && acts
	if err != nil || !checksOthers || r.when == nil || r.when.reads&(ofPath|ofURL) == 0 {
		return acts, r.stop, err
	}
	if x.othersFor != x.req.Target {
		x.findReadings()
	}
	if acts {
		always := !x.anyDiffers(r, x.others, true)
		return always || r.guards || r.redirect != nil, always, nil
	}
	acts = x.anyDiffers(r, x.others, false) || r.catchesAlike && x.anyDiffers(r, x.alike, false)
	return acts && !x.redirectsToItself(r), false, nil
}

func (x *requesting) findReadings() {
	x.others, x.alike, x.othersFor = route.OtherReadings(x.arena, x.req.Target, x.req.Header), nil, x.req.Target
	path, _ := httpmsg.SplitTarget(x.req.Target)
	if clean := x.cleanPath(); clean != path { // for a rule that reads req.url
		x.others = append(x.others, clean)
	} else {
		x.addAlike(path)
	}
	for _, other := range x.others {
		x.addAlike(other)
	}
}

// addAlike adds what the routers of many frameworks take for the same path.
func (x *requesting) addAlike(path string) {
	lower := strings.ToLower(path)
	if lower != path {
		x.alike = append(x.alike, lower)
	}
	if trimmed := strings.TrimRight(lower, "/"); trimmed != lower && trimmed != "" {
		x.alike = append(x.alike, trimmed)
	}
}

// anyDiffers reports whether the rule's condition has another result for one of some paths.
func (x *requesting) anyDiffers(r *requestRule, paths []string, usual bool) bool {
	if len(paths) == 0 {
		return false
	}
	path, url := x.path, x.url
	defer func() { x.path, x.url = path, url }()
	_, query := httpmsg.SplitTarget(x.req.Target)
	return slices.ContainsFunc(paths, func(other string) bool {
		x.path = other
		if r.when.reads&ofURL != 0 {
			x.url = strings.TrimSuffix(string(appendEscaped(nil, other, specialInPath))+"?"+query, "?")
		}
		// An expression that fits the usual reading may fail on an odd one, which then is not what it means.
		holds, _ := r.holds(x.values)
		return holds != usual
	})
}

// redirectsToItself is for a page such as /index.php/login, which a guard leaves open and one reading of it does not.
func (x *requesting) redirectsToItself(r *requestRule) bool {
	if r.redirect == nil {
		return false
	}
	written, _, _ := strings.Cut(r.redirect.text.Value, "?")
	to, err := httpmsg.Resolve(x.arena, "/", written)
	path, _ := httpmsg.SplitTarget(x.req.Target)
	return err == nil && to.Target == path && (to.Host == "" || httpmsg.SameHost(to.Host, x.req.Host))
}
