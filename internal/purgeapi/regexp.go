package purgeapi

import "regexp/syntax"

// RegexpSize estimates how many instructions an expression compiles to, without compiling it.
// It fails where [regexp.Compile] does.
func RegexpSize(expression string) (int, error) {
	tree, err := syntax.Parse(expression, syntax.Perl)
	if err != nil {
		return 0, err
	}
	return instructions(tree), nil
}

func instructions(tree *syntax.Regexp) int {
	size := 1 + len(tree.Rune)
	for _, sub := range tree.Sub {
		size += instructions(sub)
	}
	if tree.Op == syntax.OpRepeat {
		size *= max(tree.Min, tree.Max, 1)
	}
	return size
}
