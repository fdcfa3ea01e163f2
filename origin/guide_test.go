package origin_test

import (
	"fmt"
	"log"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/origin"
)

var priceRises atomic.Int64 // stands in for a database

func showProduct(w http.ResponseWriter, _ *http.Request) {
	log.Print("rendering the product")
	fmt.Fprintf(w, "<p>A mug for $%d</p>\n", 10+priceRises.Load())
}

func changePrice(http.ResponseWriter, *http.Request) { priceRises.Add(1) }

// This is the program in docs/guides/go.md. It serves until it is stopped.
func Example_behindAnEdge() {
	edge, err := invalidator.NewClient("127.0.0.1:8081", invalidator.ClientOptions{})
	if err != nil {
		log.Fatal(err)
	}
	product := []origin.ID{origin.IDOf("product", origin.Param("id"))}
	cache, err := origin.New(origin.Options{Edges: []*invalidator.Client{edge}, Policies: []origin.Policy{
		{Names: []string{"/product"}, DependsOn: product,
			Rules: []origin.Rule{{Key: origin.Key(origin.Param("id")), TTL: time.Hour, Edge: true}}},
		{Names: []string{"/price"}, Invalidates: product},
	}})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "<h1>Shop</h1>", cache.Include("/product?id=42"))
	})
	mux.HandleFunc("GET /product", showProduct) // runs once, until its price changes
	mux.HandleFunc("POST /price", changePrice)  // its answer waits until every copy is gone
	log.Print(http.ListenAndServe("127.0.0.1:3000", cache.Handler(mux)))
}

func TestTheGuidesProgramIsTheOneThatCompiles(t *testing.T) {
	t.Parallel()
	read := func(name string) string {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		return strings.Join(strings.Fields(string(text)), " ")
	}
	program := regexp.MustCompile("```go package main import \\(.*?\\) (.*?) func main(.*?) ```").FindStringSubmatch(read("../docs/guides/go.md"))
	if program == nil {
		t.Fatal("the guide has no program")
	}
	for _, part := range program[1:] {
		if !strings.Contains(read("guide_test.go"), part) {
			t.Errorf("this part of the guide's program is not in this file: %s", part)
		}
	}
}
