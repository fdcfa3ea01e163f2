//go:build chromium

package monitor_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

const patience = 60 * time.Second

// browser is the one Chromium, in which each test has a tab.
var browser context.Context

func TestMain(m *testing.M) {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.DisableGPU, chromedp.WindowSize(1280, 900), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // Chromium does not start as root with one.
	}
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeBrowser := chromedp.NewContext(allocator)
	browser = ctx
	code := 1
	if err := chromedp.Do(browser); err != nil {
		fmt.Fprintln(os.Stderr, "these tests need chromium on the PATH:", err)
	} else {
		code = m.Run()
	}
	closeBrowser()
	release()
	os.Exit(code)
}

// A tab fails its test if the page throws, or breaks its Content-Security-Policy.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func open(t *testing.T, url string) *tab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(browser)
	if err := chromedp.Do(ctx); err != nil {
		t.Fatal(err)
	}
	messages := chromedp.Console(ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			// Chromium logs each answer with an error's status, which some tests ask for.
			if message.IsException() || message.Type == "error" && message.Source != "network" {
				t.Errorf("the page's console: %v", message)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		reading.Wait()
	})
	b := &tab{t, ctx}
	_, err := chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	if err != nil {
		t.Fatal(err)
	}
	b.do(chromedp.Navigate(url))
	b.sees("#live", "Live")
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func evaluate[T any](b *tab, format string, args ...any) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatal(err)
	}
	return value
}

// texts returns what a reader sees of each element that matches, with single spaces.
func (b *tab) texts(selector string) []string {
	b.t.Helper()
	return evaluate[[]string](b, `[...document.querySelectorAll(%q)].filter((e) => e.checkVisibility())
		.map((e) => e.innerText.replace(/\s+/g, ' ').trim())`, selector)
}

func (b *tab) until(what string, happened func() bool) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); !happened(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("waited in vain for %s; the page says:\n%s", what, b.texts("body"))
		}
	}
}

// sees waits for one element that matches and holds all the texts.
func (b *tab) sees(selector string, wanted ...string) {
	b.t.Helper()
	b.until(fmt.Sprintf("%s with %q", selector, wanted), func() bool {
		return slices.ContainsFunc(b.texts(selector), func(text string) bool {
			return !slices.ContainsFunc(wanted, func(w string) bool { return !strings.Contains(text, w) })
		})
	})
}

func (b *tab) seesNo(selector string) {
	b.t.Helper()
	b.until("no "+selector, func() bool { return len(b.texts(selector)) == 0 })
}

// click uses the mouse on the first control with this text.
func (b *tab) click(text string) {
	b.t.Helper()
	var at []float64
	b.until("a control named "+text, func() bool {
		at = evaluate[[]float64](b, `(() => {
			const e = [...document.querySelectorAll('a, button, label, summary')].find((e) => e.checkVisibility() && e.innerText.trim() === %q);
			if (!e) return [];
			e.scrollIntoView({block: 'center'});
			const [box] = e.getClientRects();
			return [box.x + Math.min(box.width / 2, 20), box.y + box.height / 2];
		})()`, text)
		return len(at) == 2
	})
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

// show goes to a view by its address.
func (b *tab) show(address string) {
	b.t.Helper()
	evaluate[bool](b, `new Promise((done) => {
		addEventListener('hashchange', () => done(true), {once: true});
		location.hash = %q;
	})`, address)
}

// submit sends the view's form from its text field.
func (b *tab) submit() {
	b.t.Helper()
	b.slash()
	b.press(kb.Enter)
}

func (b *tab) back() {
	b.t.Helper()
	evaluate[bool](b, `new Promise((done) => {
		addEventListener('hashchange', () => done(true), {once: true});
		history.back();
	})`)
}

// reload first lets the browser hear of the page's last change of address, or it would load the one before.
func (b *tab) reload() {
	b.t.Helper()
	b.until("the browser to have the page's address", func() bool {
		history, err := chromedp.Run(b.ctx, chromedp.NavigationEntries())
		return err == nil && history.Entries[history.CurrentIndex].URL == evaluate[string](b, "location.href")
	})
	b.do(chromedp.Reload())
	b.sees("#live", "Live")
}

func (b *tab) press(keys ...string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(strings.Join(keys, "")))
}

// slash sends the key with its text in one event, as a keyboard does. chromedp.KeyEvent sends the
// text apart, where a page cannot keep it out of the field that the key leads to.
func (b *tab) slash() {
	b.t.Helper()
	if _, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"}); err != nil {
		b.t.Fatal(err)
	}
}

func (b *tab) focused() string {
	b.t.Helper()
	return evaluate[string](b, `document.activeElement.ariaLabel ?? document.activeElement.innerText.trim()`)
}

// tabTo presses Tab until the control with this name has the focus, and shows that it has.
func (b *tab) tabTo(name string) {
	b.t.Helper()
	for range 60 {
		b.press(kb.Tab)
		if b.focused() == name {
			if evaluate[string](b, `getComputedStyle(document.activeElement).outlineStyle`) == "none" {
				b.t.Errorf("%q has the focus, and does not show it", name)
			}
			return
		}
	}
	b.t.Fatalf("Tab does not reach %q; the page says:\n%s", name, b.texts("body"))
}
