package rules

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"
)

// planRegex compiles the pattern of a function of CEL's regex extension, which would do that at each call.
func planRegex(call interpreter.InterpretableCall) (interpreter.InterpretableV2, error) {
	apply, found := regexFunctions[call.Function()]
	if !found {
		return call, nil
	}
	pattern, _ := constantText(call.Args()[1]) // the compiler has checked that it is one
	compiled, err := regexp.Compile(pattern)
	if err != nil {
		return nil, err
	}
	return interpreter.NewCall(call.ID(), call.Function(), call.OverloadID(), call.Args(), func(args ...ref.Val) ref.Val {
		return apply(compiled, string(args[0].(types.String)), args[2:])
	}), nil
}

var regexFunctions = map[string]func(re *regexp.Regexp, text string, more []ref.Val) ref.Val{
	"regex.replace": func(re *regexp.Regexp, text string, more []ref.Val) ref.Val {
		most := -1
		if len(more) > 1 {
			most = int(more[1].(types.Int))
		}
		replaced, err := replace(re, text, string(more[0].(types.String)), most)
		if err != nil {
			return types.WrapErr(err)
		}
		return types.String(replaced)
	},
	"regex.extract": func(re *regexp.Regexp, text string, _ []ref.Val) ref.Val {
		if found := extract(re, text, 1); len(found) > 0 {
			return types.OptionalOf(types.String(found[0]))
		}
		return types.OptionalNone
	},
	"regex.extractAll": func(re *regexp.Regexp, text string, _ []ref.Val) ref.Val {
		return types.NewStringList(types.DefaultTypeAdapter, extract(re, text, -1))
	},
}

// extract returns the matches, or their one group where that is not empty.
func extract(re *regexp.Regexp, text string, most int) (found []string) {
	for _, match := range re.FindAllStringSubmatch(text, most) {
		if last := match[len(match)-1]; last != "" || len(match) == 1 {
			found = append(found, last)
		}
	}
	return found
}

// maxValueBytes bounds what a replacement can make of a request, whose parts it may multiply.
const maxValueBytes = 1 << 20

var errTooLong = errors.New("the result is longer than 1 MiB")

func replace(re *regexp.Regexp, text, with string, most int) (string, error) {
	matches := re.FindAllStringSubmatchIndex(text, most)
	if matches == nil {
		return text, nil
	}
	if err := checkReplacement(re, with); err != nil {
		return "", err
	}
	var result strings.Builder
	end := 0
	for _, match := range matches {
		result.WriteString(text[end:match[0]])
		for i := 0; i < len(with) && result.Len() <= maxValueBytes; i++ {
			if with[i] != '\\' {
				result.WriteByte(with[i])
				continue
			}
			i++
			if with[i] == '\\' {
				result.WriteByte('\\')
			} else if group := match[2*int(with[i]-'0'):]; group[0] >= 0 {
				result.WriteString(text[group[0]:group[1]])
			}
		}
		end = match[1]
		if result.Len() > maxValueBytes {
			return "", errTooLong
		}
	}
	return result.String() + text[end:], nil
}

// growingFunctions stand in for those of CEL's string extension that can multiply a request's size,
// since CEL counts a call's cost only once the result is made.
var growingFunctions = map[string]func(args ...ref.Val) ref.Val{
	"replace": func(args ...ref.Val) ref.Val {
		text, old, with := string(args[0].(types.String)), string(args[1].(types.String)), string(args[2].(types.String))
		count := strings.Count(text, old)
		if len(args) > 3 && args[3].(types.Int) >= 0 {
			count = min(count, int(args[3].(types.Int)))
		}
		if count*len(with) > maxValueBytes {
			return types.WrapErr(errTooLong)
		}
		return types.String(strings.Replace(text, old, with, count))
	},
	"join": func(args ...ref.Val) ref.Val {
		var text strings.Builder
		items := args[0].(traits.Lister).Iterator()
		for first := true; items.HasNext() == types.True; first = false {
			if !first && len(args) > 1 {
				text.WriteString(string(args[1].(types.String)))
			}
			text.WriteString(string(items.Next().(types.String)))
			if text.Len() > maxValueBytes {
				return types.WrapErr(errTooLong)
			}
		}
		return types.String(text.String())
	},
}

func checkReplacement(re *regexp.Regexp, with string) error {
	for i := 0; i < len(with); i++ {
		if with[i] != '\\' {
			continue
		}
		i++
		switch {
		case i == len(with), with[i] != '\\' && (with[i] < '0' || with[i] > '9'):
			return errors.New(`in a replacement, \ must be followed by a digit or another \`)
		case with[i] != '\\' && int(with[i]-'0') > re.NumSubexp():
			return fmt.Errorf(`the replacement has \%c, and the pattern has %d groups`, with[i], re.NumSubexp())
		}
	}
	return nil
}
