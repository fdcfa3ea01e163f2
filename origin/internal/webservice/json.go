package webservice

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"
)

var errAmbiguous = errors.New("a member's name is repeated, or spelled in another case")

// JSONMember returns the member that a pointer (RFC 6901) names: its text, or none if it
// is absent or null, and its exact form. The pointer's first slash may be left out.
func JSONMember(body []byte, pointer string) (texts []string, exact []byte, err error) {
	if !json.Valid(body) {
		return nil, nil, errors.New("the body is not JSON")
	}
	value := json.RawMessage(bytes.TrimSpace(body))
	if pointer != "" {
		for name := range strings.SplitSeq(strings.TrimPrefix(pointer, "/"), "/") {
			value, err = child(value, strings.ReplaceAll(strings.ReplaceAll(name, "~1", "/"), "~0", "~"))
			if value == nil {
				return nil, nil, err
			}
		}
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, value); err != nil || compact.String() == "null" {
		return nil, nil, err
	}
	text := compact.String()
	if value[0] == '"' {
		err = json.Unmarshal(value, &text)
	}
	return []string{text}, compact.Bytes(), err
}

// child refuses what handlers read differently: Go's decoder ignores case and merges
// repeated objects, and others take the first or the last.
func child(value json.RawMessage, name string) (found json.RawMessage, err error) {
	decoder := json.NewDecoder(bytes.NewReader(value))
	opener, _ := decoder.Token()
	if opener != json.Delim('{') && opener != json.Delim('[') {
		return nil, nil
	}
	for i := 0; decoder.More(); i++ {
		own := strconv.Itoa(i)
		if opener == json.Delim('{') {
			token, _ := decoder.Token()
			own, _ = token.(string)
		}
		var member json.RawMessage
		if err := decoder.Decode(&member); err != nil {
			return nil, err
		}
		if strings.EqualFold(own, name) {
			if own != name || found != nil {
				return nil, errAmbiguous
			}
			found = member
		}
	}
	return found, nil
}

func isJSONFault(body []byte) bool {
	type reply struct{ Error, Errors json.RawMessage }
	failed := func(r reply) bool {
		none := []string{"", "null", "false", `""`, "[]", "0"}
		return !slices.Contains(none, string(r.Error)) || !slices.Contains(none, string(r.Errors))
	}
	if !bytes.Contains(body, []byte(`"error`)) {
		return false
	}
	var one reply
	var batch []reply
	return json.Unmarshal(body, &one) == nil && failed(one) || json.Unmarshal(body, &batch) == nil && slices.ContainsFunc(batch, failed)
}
