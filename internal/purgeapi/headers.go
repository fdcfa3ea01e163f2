package purgeapi

// The headers in which clients written for Varnish and Fastly say what to purge.
const (
	SurrogateKeyHeader = "Surrogate-Key"
	APIPlatformHeader  = "ApiPlatform-Ban-Regex"
	WordPressHeader    = "X-Cache-Tags-Pattern"
	MagentoTagsHeader  = "X-Magento-Tags-Pattern"
	MagentoPoolHeader  = "X-Pool"
)

// KeyHeaders hold plain lists of tags.
func KeyHeaders() []string {
	return []string{"Xkey", "Xkey-Purge", "Xkey-Softpurge", SurrogateKeyHeader}
}

// MagentoHeaders hold Magento's regular expressions.
func MagentoHeaders() []string { return []string{MagentoTagsHeader, MagentoPoolHeader} }

// BanTagHeaders hold a regular expression from FOSHttpCache or API Platform, or a list from
// Drupal or WordPress. Which name goes with which is the operator's choice.
func BanTagHeaders() []string {
	return []string{"X-Cache-Tags", "Cache-Tags", "Cache-Tag", "Purge-Cache-Tags", "X-Drupal-Cache-Tags", WordPressHeader, APIPlatformHeader}
}

// BanConditionHeaders hold FOSHttpCache's conditions for a BAN.
func BanConditionHeaders() []string { return []string{"X-Url", "X-Host", "X-Content-Type"} }

// Superseded is the reason for which a push is refused if a newer response is stored.
const Superseded = "superseded"
