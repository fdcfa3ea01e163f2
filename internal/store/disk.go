package store

import (
	"cmp"

	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/wire"
	"github.com/esi-edge/edge/surrogate"
)

// DiskPacker packs responses and the records that lead to them, for the disk tier. A summary
// is the warm tier's record without the body's bytes.
type DiskPacker struct{ *Packer }

// rulesScheme is that of every [Rules]: their keys hold a fingerprint, and purges do not
// concern them.
const rulesScheme = "rules"

// Schemes lists the schemes that are in force under some routes. Each fingerprint's lineage is listed as one too,
// although no record has it, so that the two change in one write.
func Schemes(routes *route.Table) []string {
	schemes := []string{rulesScheme}
	for _, lineage := range routes.Lineages() {
		schemes = append(schemes, lineage.Fingerprint, lineage.Text())
	}
	return schemes
}

// Scheme implements [fragcache.DiskPacker].
func (DiskPacker) Scheme(r Record) string {
	switch r := r.(type) {
	case *Object:
		// Only a fetch may announce inline fragments: one of their names may have been purged.
		if r.Template == nil || len(r.Template.Inlines()) == 0 {
			return r.Place.Route.Fingerprint()
		}
	case *Variants:
		return r.Place.Route.Fingerprint()
	case *Rules:
		return rulesScheme
	}
	return ""
}

// Pack implements [fragcache.DiskPacker].
func (p DiskPacker) Pack(r Record) (summary, body []byte, _ error) {
	switch r := r.(type) {
	case *Object:
		bare := *r.Body
		bare.take(&content{})
		return p.Packer.Pack(nil, &Object{r.Head, &bare}), r.Bytes, nil
	case *Rules:
		var w wire.Writer
		w.Uint(rulesRecord)
		w.String(r.ID.String())
		return w, nil, nil
	}
	return p.Packer.Pack(nil, r), nil, nil
}

// Unpack implements [fragcache.DiskPacker].
func (p DiskPacker) Unpack(name string, summary, body []byte) (Record, int64, error) {
	record, size, err := p.unpackSummary(name, summary)
	o, isObject := record.(*Object)
	if !isObject || err != nil {
		return record, size, err
	}
	o.Bytes = body
	if o.IsTemplate {
		err = o.parse(TemplateType(o.Sent()))
	}
	return o, size + o.contentSize(), err
}

// Summarize implements [fragcache.DiskPacker].
func (p DiskPacker) Summarize(name string, summary []byte) (Record, error) {
	record, _, err := p.unpackSummary(name, summary)
	return record, err
}

func (p DiskPacker) unpackSummary(name string, summary []byte) (Record, int64, error) {
	r := wire.NewReader(summary)
	if r.Uint() != rulesRecord {
		return p.unpackRecord(name, summary)
	}
	id, err := surrogate.ParseCacheID(view(&r))
	rules, size := NewRules(id)
	return rules, size, cmp.Or(r.Err(), err)
}
