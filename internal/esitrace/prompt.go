package esitrace

// Prompt is a resolver whose fetches return as soon as their context ends. When a page waits for only
// one of them, the assembly runs that on its own goroutine.
type Prompt interface{ FetchesPromptly() }
