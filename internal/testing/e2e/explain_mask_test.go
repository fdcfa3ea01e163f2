package e2e_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestASessionIsMaskedInTheTestOfABranch(t *testing.T) {
	t.Parallel()
	const session = "0123456789abcdef"
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, `<esi:choose><esi:when test="$(HTTP_COOKIE{sid})=='`+session+`'">mine</esi:when></esi:choose>`,
			`Surrogate-Control: no-store, content="ESI/1.0"`)
	})
	branches := e.Explain("/", "Cookie: sid="+session).Page.Branches
	if len(branches) != 1 || branches[0].Test != "$(HTTP_COOKIE{sid})=='***'" {
		t.Errorf("the branches are %+v", branches)
	}
}
