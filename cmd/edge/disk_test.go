package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// versionedSite has pages whose every byte follows from their number and version.
type versionedSite struct {
	*edgetest.Origin
	// A version is confirmed once a purge that came after it has been answered.
	versions, confirmed [400]atomic.Int64
}

// largeEvery picks the pages that are written in several parts.
const largeEvery = 100

func versionedBody(n int, version int64) string {
	filler := make([]byte, 2<<10+n%50*400)
	if n%largeEvery == 0 {
		filler = make([]byte, 300<<10)
	}
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(version)}).Read(filler)
	return fmt.Sprint(version, " ") + string(filler)
}

func newVersionedSite(t *testing.T) *versionedSite {
	s := &versionedSite{}
	s.Origin = edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.Atoi(r.URL.Query().Get("n"))
		control := fmt.Sprintf(`Surrogate-Control: max-age=3600, depid="page:%d"`, n)
		if r.URL.Path == "/1" {
			control += `, cacheid="(n)"`
		}
		edgetest.Reply(w, versionedBody(n, s.versions[n].Load()), control, "Content-Type: application/octet-stream")
	})
	return s
}

func versionedTarget(n int) string { return fmt.Sprintf("/%d?n=%d", n%2, n) }

// read reports whether the edge has answered.
func (s *versionedSite) read(t *testing.T, p *process, n int) (answered bool) {
	least := s.confirmed[n].Load()
	body, answered := strings.CutPrefix(p.get(versionedTarget(n)), "200 ")
	label, _, _ := strings.Cut(body, " ")
	if version, _ := strconv.ParseInt(label, 10, 64); answered && (version < least || body != versionedBody(n, version)) {
		t.Errorf("page %d is damaged, or has version %d after %d was confirmed", n, version, least)
	}
	return answered
}

// write must have no rival for its page.
func (s *versionedSite) write(p *process, n int) (answered bool) {
	version := s.versions[n].Add(1)
	message := []string{fmt.Sprintf(`{"ids": ["page:%d"]}`, n), fmt.Sprintf(`{"urls": [%q]}`, versionedTarget(n))}[version%2]
	answered = strings.HasPrefix(p.purge(message), "200 ")
	if answered {
		s.confirmed[n].Store(version)
	}
	return answered
}

// storeHost stays the same when the port does not.
const storeHost = "shop.example"

func (p *process) get(target string) string {
	request, _ := http.NewRequest(http.MethodGet, p.url+target, nil)
	request.Host = storeHost
	return result(http.DefaultClient.Do(request))
}

func (p *process) purge(message string) string {
	return result(http.Post(p.admin+"/v1/invalidate", "", strings.NewReader(message)))
}

func (p *process) metric(name string) int {
	return sample(result(http.Get(p.admin+"/metrics")), name)
}

func sample(metrics, name string) int {
	_, rest, _ := strings.Cut(metrics, "\n"+name+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, _ := strconv.ParseFloat(text, 64)
	return int(value)
}

func (s *versionedSite) serve(t *testing.T, dir string) *process {
	return startServe(t, "serve", "--origin", s.URL, "--disk", dir, "--disk-size", "16MiB", "--cache-size", "4MiB", "--log-level", "info")
}

// churn reads and changes the small pages that are this worker's until the edge is gone, and
// returns the last few that it has purged.
func (s *versionedSite) churn(t *testing.T, p *process, random *rand.Rand, worker, workers int) (purged []int) {
	for answered := true; answered; {
		switch n := random.IntN(len(s.versions)/workers)*workers + worker; {
		case n%largeEvery == 0:
		case random.IntN(4) > 0:
			answered = s.read(t, p, n)
		default:
			if answered = s.write(p, n); answered {
				purged = append(purged, n)
			}
		}
	}
	return purged[max(len(purged)-4, 0):]
}

// churnLarge keeps so much waiting that the disk is written without a pause.
func (s *versionedSite) churnLarge(t *testing.T, p *process) {
	for n := 0; s.write(p, n) && s.read(t, p, n); {
		n = (n + largeEvery) % len(s.versions)
	}
}

func TestKillsReviveAndDamageNothing(t *testing.T) {
	t.Parallel()
	site, dir, moments := newVersionedSite(t), t.TempDir(), rand.New(rand.NewPCG(1, 1))
	const workers, pages = 3, len(site.versions)
	var lastPurged [workers][]int
	kills, diskHits := pace.ShortOrLong(8, 50), 0
	// The test proves nothing unless pages are read from disk. How many reach it before a kill
	// depends on the machine's load, so the rounds go on until enough have.
	wantHits := kills + 10
	for round := 0; (round < kills || diskHits < wantHits) && !t.Failed(); round++ {
		if round == 10*kills {
			t.Fatalf("only %d reads came from disk in %d rounds", diskHits, round)
		}
		p := site.serve(t, dir)
		// What the kill has most likely hit is read before anything can replace it.
		for n := 0; n < pages; n += largeEvery {
			site.read(t, p, n)
		}
		var load sync.WaitGroup
		load.Go(func() { site.churnLarge(t, p) })
		for worker := range workers {
			load.Go(func() {
				for _, n := range lastPurged[worker] {
					site.read(t, p, n)
				}
				lastPurged[worker] = site.churn(t, p, rand.New(rand.NewPCG(uint64(round), uint64(worker))), worker, workers)
			})
		}
		var metrics string
		edgetest.Eventually(t, "a write to disk", func() bool {
			metrics = result(http.Get(p.admin + "/metrics"))
			return sample(metrics, "edge_disk_writes_total")+sample(metrics, "edge_disk_failures_total") > 0
		})
		if diskHits += sample(metrics, "edge_disk_hits_total"); sample(metrics, "edge_disk_failures_total") > 0 {
			t.Errorf("the store was discarded: %s", p.await(`.*ERROR.*`)[0])
		}
		time.Sleep(time.Duration(moments.IntN(30_000)) * time.Microsecond)
		p.signal(syscall.SIGKILL)
		_ = p.Wait()
		load.Wait()
	}
	p := site.serve(t, dir)
	for n := range pages {
		if !site.read(t, p, n) {
			t.Fatalf("page %d got no answer", n)
		}
	}
}

func TestStartIsWarmAfterEitherSignal(t *testing.T) {
	t.Parallel()
	site, dir := newVersionedSite(t), t.TempDir()
	p := site.serve(t, dir)
	site.read(t, p, 1)
	p.signal(syscall.SIGTERM)
	if err := p.Wait(); err != nil {
		t.Fatal(err)
	}
	p = site.serve(t, dir)
	site.read(t, p, 2)
	edgetest.Eventually(t, "the write", func() bool { return p.metric("edge_disk_entries") == 2 })
	// A purge that takes something makes all before it durable too.
	site.read(t, p, 4)
	edgetest.Eventually(t, "the write", func() bool { return p.metric("edge_disk_entries") == 3 })
	site.write(p, 4)
	p.signal(syscall.SIGKILL)
	_ = p.Wait()

	p = site.serve(t, dir)
	site.Stop()
	if !site.read(t, p, 1) || !site.read(t, p, 2) || site.read(t, p, 4) {
		t.Error("a page is missing, or a purged one is back")
	}
}

func TestUnsuitableDiskIsRefused(t *testing.T) {
	t.Parallel()
	site, used, foreign := newVersionedSite(t), t.TempDir(), t.TempDir()
	file := filepath.Join(foreign, "notes.txt")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	first := site.serve(t, used)
	serve := []string{"serve", "--origin", site.URL, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--disk"}
	for dir, want := range map[string]string{used: "it is in use", foreign: `it holds "notes.txt"`, file: "not a directory"} {
		if output := expectRun(t, 1, want, append(serve, dir)...); strings.Count(output, "\n") != 1 {
			t.Errorf("not one line: %q", output)
		}
	}
	expectRun(t, 2, "give a unit", append(serve, t.TempDir(), "--disk-size", "10")...)
	if !site.read(t, first, 1) || first.metric("edge_disk_up") != 1 {
		t.Error("the first process has suffered")
	}
}
