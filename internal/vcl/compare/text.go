package compare

import (
	"strings"
	"unicode/utf8"
)

// texts are a body or a header in a proxy's two answers.
type texts struct{ first, second string }

// matching is how two proxies' texts compare.
type matching struct {
	differs bool
	// inA and inB are where the second texts first differ.
	inA, inB int
	// partial says that they agree as far as they can be lined up.
	partial bool
}

// match compares word by word, and skips a word that changes between the answers of one proxy, as a nonce does.
func match(a, b texts) matching {
	if a.second == b.second {
		return matching{}
	}
	linedUp := countWords(a.first) == countWords(a.second) && countWords(b.first) == countWords(b.second)
	lengthA, lengthB := len(a.second), len(b.second)
	for a.second != "" || b.second != "" {
		inA, inB := lengthA-len(a.second), lengthB-len(b.second)
		wordA, steadyA := a.next()
		wordB, steadyB := b.next()
		switch {
		case wordA == wordB:
		case steadyA && steadyB:
			same := 0
			for same < min(len(wordA), len(wordB)) && wordA[same] == wordB[same] {
				same++
			}
			return matching{differs: true, inA: inA + same, inB: inB + same}
		case !linedUp:
			return matching{partial: true}
		}
	}
	return matching{}
}

// next takes a word from both texts. It returns the second's, and whether the first's is the same.
func (t *texts) next() (word string, steady bool) {
	earlier, word := firstWord(t.first), firstWord(t.second)
	t.first, t.second = t.first[len(earlier):], t.second[len(word):]
	return word, earlier == word
}

// firstWord returns a run of the characters that tokens and times are written in, or else one byte.
func firstWord(s string) string {
	n := 0
	for n < len(s) && inWord(s[n]) {
		n++
	}
	return s[:min(max(n, 1), len(s))]
}

func inWord(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c >= utf8.RuneSelf || strings.IndexByte("+/=_-.%", c) >= 0
}

func countWords(s string) (n int) {
	for ; s != ""; n++ {
		s = s[len(firstWord(s)):]
	}
	return n
}

// excerpt returns the text round an offset.
func excerpt(s string, at int) string {
	if s == "" {
		return "(empty)"
	}
	from, to := max(at-30, strings.LastIndexByte(s[:at], '\n')+1), min(at+50, len(s))
	for from > 0 && from < at && !utf8.RuneStart(s[from]) {
		from++
	}
	for to < len(s) && to > at+1 && !utf8.RuneStart(s[to]) {
		to--
	}
	shown := s[from:to]
	if from > 0 {
		shown = "..." + shown
	}
	if to < len(s) {
		shown += "..."
	}
	return shown
}
