package surrogate

import (
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func FuzzControl(f *testing.F) {
	for _, seed := range []string{
		`max-age=60+30, content="ESI/1.0", cacheid="(action={portfolio},JSESSIONID)", depid="a\"b";edge`,
		`no-store;other, stale-if-error=5, cost=20, priority=99, pin, token="t", report-reads="r"`,
		`"a";max-age=5, "b";changed, "c";no-store`, `cdn="A/1 B/1", v=D/1`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		c, fault := ParseControl([]string{line}, Device)
		if written, err := c.Format(); fault == nil && err == nil {
			if again, err := ParseControl([]string{written}, Device); err != nil || !reflect.DeepEqual(again, c) {
				t.Errorf("%+v came back from %s as %+v, %v", c, written, again, err)
			}
		}
		if c.MaxAge < 0 || c.MaxAge+c.Grace < c.MaxAge || c.Cost < 0 || c.Priority > maxPriority {
			t.Errorf("out of range: %+v", c)
		}
		// A lost ID would be a missed purge, so no line may swallow the next.
		if c, _ := ParseControl([]string{line, `depid="kept"`}, Device); !slices.Contains(c.DepIDs, "kept") {
			t.Errorf("the next line's ID is not among %q", c.DepIDs)
		}
		if tags, err := Tags(http.Header{"Xkey": {line, "kept"}, "Cache-Groups": {line}}); err == nil && !slices.Contains(tags, "kept") {
			t.Errorf("the next line's tag is not among %q", tags)
		}
		if !ParseCapabilities([]string{line, Capabilities{EdgeCapability()}.String()}).Has(ESI10) {
			t.Error("the next line's capability is lost")
		}
		answers, _ := ParseValidations([]string{line})
		answers = slices.DeleteFunc(answers, func(v Validation) bool { return checkToken(v.Token) != nil })
		if again, err := ParseValidations([]string{FormatValidations(answers)}); err != nil || !slices.Equal(again, answers) {
			t.Errorf("%+v came back as %+v, %v", answers, again, err)
		}
	})
}

func FuzzCacheID(f *testing.F) {
	for _, seed := range []string{"URL", "()", "(a b,sid)([*])", "([<debug>] lang={en fr,(x)},,Host)", "([a)"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		id, err := ParseCacheID(text)
		if err != nil {
			return
		}
		if id == nil && strings.TrimSpace(text) != "URL" {
			t.Error("it was read as the default key")
		}
		if again, err := ParseCacheID(id.String()); err != nil || id.check(id.String()) != nil || !reflect.DeepEqual(again, id) {
			t.Errorf("%s came back as %s: %v, %v", id, again, err, id.check(id.String()))
		}
	})
}
