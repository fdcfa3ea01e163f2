package proxy

import (
	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Read implements [esi.Resolver]. What is not part of the page's URL makes the page
// private. The values are views, which no expression keeps past the page's end.
func (as *assembly) Read(holder assemble.Part, input esi.Input) string {
	v := as.visit
	as.inputs++
	if holder.URL.Host != "" && !forwarded.IsAnonymous(&httpmsg.Field{Name: string(input)}) {
		return "" // another host's template could pass it on in an include
	}
	path, query := httpmsg.SplitTarget(v.in.Target)
	switch input {
	case esi.InputMethod:
		return v.in.Method
	case esi.InputPath:
		return path
	case esi.InputQuery:
		return query
	case esi.InputHost:
		return v.request.Host
	case esi.InputRemoteAddr:
		as.dependOn(&holder, "")
		if !v.from.Client.IsValid() {
			return ""
		}
		return v.from.Client.String()
	}
	as.dependOn(&holder, string(input))
	return v.from.Header.Joined(string(input))
}

func (as *assembly) dependOn(holder *assemble.Part, header string) {
	as.page.DependOn(header)
	as.visit.request.Events.VariableRead.Publish(event.VariableRead{Template: holder.Object, Header: header})
}
