// Package config is the configuration as plain data: its schema and defaults, its file, and the
// flags and variables that override the file. Package build makes running things from it.
//
// A setting declares how it behaves in the tags of its field:
//
//   - yaml is its key in the file.
//   - restart, in [Config] and [Limits], is "yes" if a reload cannot change it, and otherwise "no". On a
//     section it holds for all that is inside, unless it is "fields": then each field has its own.
//   - merge, in [Common] and [Settings], is how it combines with the value that it inherits: "replace",
//     "extend", "append", "prepend" or "fields". The constants in inherit.go explain them.
//   - key, in [Route] and [Settings], is "yes" if it is part of the route's fingerprint, and so of every
//     cache key, and otherwise "no". With "presence" only whether it is in use counts. The fingerprint's
//     bytes are a disk format that package route writes by hand; a test holds it to these tags.
package config

import "time"

// Config is everything that `edge serve` can be told.
type Config struct {
	Listen         Address `yaml:"listen" restart:"yes"`
	ListenTLS      Address `yaml:"listen_tls" restart:"yes"`
	Admin          Address `yaml:"admin" restart:"yes"`
	AdminTokenFile Path    `yaml:"admin_token_file" restart:"no"`
	TLSCert        Path    `yaml:"tls_cert" restart:"no"`
	TLSKey         Path    `yaml:"tls_key" restart:"no"`
	CacheSize      Size    `yaml:"cache_size" restart:"yes"`
	HotEntries     Count   `yaml:"hot_entries" restart:"yes"`
	PinnedSize     Size    `yaml:"pinned_size" restart:"yes"`
	Disk           Path    `yaml:"disk" restart:"yes"`
	DiskSize       Size    `yaml:"disk_size" restart:"yes"`
	KeepFreshRate  Count   `yaml:"keep_fresh_rate" restart:"no"`
	Clustering     `yaml:",inline" restart:"yes"`

	Domain        []Domain `yaml:"domain" restart:"no"`
	ACME          *ACME    `yaml:"acme" restart:"yes"`
	HTTPSRedirect *bool    `yaml:"https_redirect" restart:"no"`
	HTTP3         bool     `yaml:"http3" restart:"yes"`
	ProxyProtocol Networks `yaml:"proxy_protocol" restart:"no"`

	OriginTimeout   Duration `yaml:"origin_timeout" restart:"no"`
	IncludeTimeout  Duration `yaml:"include_timeout" restart:"no"`
	ClientTimeout   Duration `yaml:"client_timeout" restart:"yes"`
	IdleTimeout     Duration `yaml:"idle_timeout" restart:"yes"`
	ShutdownDelay   Duration `yaml:"shutdown_delay" restart:"no"`
	ShutdownTimeout Duration `yaml:"shutdown_timeout" restart:"no"`

	ReadReportInterval Duration `yaml:"read_report_interval" restart:"no"`

	TrustedProxies Networks `yaml:"trusted_proxies" restart:"no"`
	PurgeFrom      Purgers  `yaml:"purge_from" restart:"no"`
	PurgeAnyHost   *bool    `yaml:"purge_any_host" restart:"no"`

	PurgeIgnoreHeaders []HeaderName `yaml:"purge_ignore_headers" restart:"no"`

	LogLevel        LogLevel     `yaml:"log_level" restart:"no"`
	LogFormat       LogFormat    `yaml:"log_format" restart:"yes"`
	AccessLog       LogPath      `yaml:"access_log" restart:"no"`
	AccessLogFormat AccessFormat `yaml:"access_log_format" restart:"no"`

	Limits  Limits             `yaml:"limits" restart:"fields"`
	Origins map[string]*Origin `yaml:"origins" restart:"no"`
	// Common applies to every site. With an origin it is also the site for all other hosts.
	Common `yaml:",inline" restart:"no"`
	Sites  []Site `yaml:"sites" restart:"no"`
	Rules  `yaml:",inline" restart:"no"`
	// Tests are read by [Check] alone, so that nothing in them can keep an edge from starting.
	Tests []Test `yaml:"tests" restart:"no"`

	// AdminToken comes from a variable or from AdminTokenFile.
	AdminToken string `yaml:"-" restart:"no"`
	// places holds the line of each field that the file gave, by the field's address.
	places map[any]Position
	// choseOriginTimeout is true if OriginTimeout is the user's, which a preset's must not hide.
	choseOriginTimeout bool
	skipsTests         bool
}

// Limits bounds what clients and origins can make the edge hold.
type Limits struct {
	RequestHead    Size  `yaml:"request_head" restart:"yes"`
	ResponseHead   Size  `yaml:"response_head" restart:"no"`
	Object         Size  `yaml:"object" restart:"no"`
	Spool          Size  `yaml:"spool" restart:"no"`
	Template       Size  `yaml:"template" restart:"no"`
	Page           Size  `yaml:"page" restart:"no"`
	GatewayRequest Size  `yaml:"gateway_request" restart:"no"`
	Piggyback      Size  `yaml:"piggyback" restart:"no"`
	IncludeDepth   Count `yaml:"include_depth" restart:"no"`
	Includes       Count `yaml:"includes" restart:"no"`
	PageFetches    Count `yaml:"page_fetches" restart:"no"`
	Connections    Count `yaml:"connections" restart:"yes"`
}

// Common is the settings that both the top level and a site can have.
type Common struct {
	Preset       Preset        `yaml:"preset" merge:"replace"`
	Origin       *Origin       `yaml:"origin" merge:"replace"`
	IncludeHosts []IncludeHost `yaml:"include_hosts" merge:"prepend"`
	Defaults     Settings      `yaml:"defaults" merge:"fields"`
	Routes       []Route       `yaml:"routes" merge:"prepend"`
}

// Site is the configuration for some hosts.
type Site struct {
	Position      `yaml:"-"`
	Hosts         []Host `yaml:"hosts"`
	TLSCert       Path   `yaml:"tls_cert"`
	TLSKey        Path   `yaml:"tls_key"`
	HTTPSRedirect *bool  `yaml:"https_redirect"`
	Common        `yaml:",inline"`
	Rules         `yaml:",inline"`
}

// Route is the settings for the requests that it matches.
type Route struct {
	Position `yaml:"-"`
	Name     string      `yaml:"name" key:"no"`
	Path     []PathGlob  `yaml:"path" key:"no"`
	Method   []Method    `yaml:"method" key:"no"`
	Cookie   []Condition `yaml:"cookie" key:"no"`
	Header   []Condition `yaml:"header" key:"no"`
	Internal bool        `yaml:"internal" key:"no"`
	Origin   *Origin     `yaml:"origin" key:"yes"`
	Settings `yaml:",inline"`
}

// Settings is what a route can do. A nil field is inherited from the defaults.
type Settings struct {
	Pass             *bool       `yaml:"pass" merge:"replace" key:"no"`
	PassCookies      []Condition `yaml:"pass_cookies" merge:"extend" key:"yes"`
	PassHeaders      []Condition `yaml:"pass_headers" merge:"extend" key:"yes"`
	PassQuery        []Condition `yaml:"pass_query" merge:"extend" key:"yes"`
	UnstoredStatuses []Status    `yaml:"unstored_statuses" merge:"extend" key:"yes"`
	UnstoredHeaders  []Condition `yaml:"unstored_headers" merge:"extend" key:"yes"`

	TTLHeader        *HeaderName `yaml:"ttl_header" merge:"replace" key:"yes"`
	TTL              *Duration   `yaml:"ttl" merge:"replace" key:"no"`
	ForceTTL         *Duration   `yaml:"force_ttl" merge:"replace" key:"presence"`
	IgnoreDate       *bool       `yaml:"ignore_date" merge:"replace" key:"no"`
	Grace            *Duration   `yaml:"grace" merge:"replace" key:"no"`
	ErrorGrace       *Duration   `yaml:"error_grace" merge:"replace" key:"no"`
	ShareWithCookies *bool       `yaml:"share_with_cookies" merge:"replace" key:"yes"`
	OriginTimeout    *Duration   `yaml:"origin_timeout" merge:"replace" key:"no"`
	Piggyback        *bool       `yaml:"piggyback" merge:"replace" key:"no"`
	Pin              *bool       `yaml:"pin" merge:"replace" key:"no"`
	Compress         *bool       `yaml:"compress" merge:"replace" key:"no"`

	AdaptiveTTL  *AdaptiveTTL `yaml:"adaptive_ttl" merge:"replace" key:"no"`
	KeepFresh    *bool        `yaml:"keep_fresh" merge:"replace" key:"no"`
	IgnoreWrites *bool        `yaml:"ignore_writes" merge:"replace" key:"no"`

	ESITypes        []MediaType `yaml:"esi_types" merge:"extend" key:"yes"`
	ESIHoles        *bool       `yaml:"esi_holes" merge:"replace" key:"no"`
	ESIStream       *bool       `yaml:"esi_stream" merge:"replace" key:"no"`
	ESIEarlyHints   *bool       `yaml:"esi_early_hints" merge:"replace" key:"yes"`
	ESIInheritQuery *bool       `yaml:"esi_inherit_query" merge:"replace" key:"no"`
	ESIPrefetch     *bool       `yaml:"esi_prefetch" merge:"replace" key:"no"`

	DropQuery []Name `yaml:"drop_query" merge:"extend" key:"yes"`
	KeepQuery []Name `yaml:"keep_query" merge:"extend" key:"yes"`
	SortQuery *bool  `yaml:"sort_query" merge:"replace" key:"yes"`

	KeyCookies     []ExactName              `yaml:"key_cookies" merge:"extend" key:"yes"`
	KeyHeaders     []HeaderName             `yaml:"key_headers" merge:"extend" key:"yes"`
	VisitorCookies []ExactName              `yaml:"visitor_cookies" merge:"extend" key:"yes"`
	VisitorHeaders []HeaderName             `yaml:"visitor_headers" merge:"extend" key:"yes"`
	CookieHeaders  map[ExactName]HeaderName `yaml:"cookie_headers" merge:"extend" key:"yes"`
	UserContext    *UserContext             `yaml:"user_context" merge:"replace" key:"yes"`

	StripCookies   []Name `yaml:"strip_cookies" merge:"extend" key:"yes"`
	KeepCookies    []Name `yaml:"keep_cookies" merge:"extend" key:"yes"`
	IgnoreCookies  []Name `yaml:"ignore_cookies" merge:"extend" key:"yes"`
	StripSetCookie *bool  `yaml:"strip_set_cookie" merge:"replace" key:"yes"`

	SetRequestHeaders     HeaderValues     `yaml:"set_request_headers" merge:"append,minus=remove_request_headers" key:"yes"`
	RemoveRequestHeaders  []EditableHeader `yaml:"remove_request_headers" merge:"append" key:"yes"`
	SetResponseHeaders    HeaderValues     `yaml:"set_response_headers" merge:"append,minus=remove_response_headers" key:"no"`
	RemoveResponseHeaders []EditableHeader `yaml:"remove_response_headers" merge:"append" key:"no"`
}

// HeaderValues is the headers that a route sets.
type HeaderValues map[EditableHeader]HeaderValue

// UserContext is how to ask the origin for a visitor's class. The word "off" cancels an inherited one.
type UserContext struct {
	Position `yaml:"-"`
	Path     string      `yaml:"path"`
	Accept   HeaderValue `yaml:"accept"`
	Header   HeaderName  `yaml:"header"`

	off bool
}

// IsOn reports whether it is given, and not switched off.
func (u *UserContext) IsOn() bool { return u != nil && !u.off }

// Origin is a pool of servers, or the name of one under `origins`.
type Origin struct {
	Position        `yaml:"-"`
	URL             []OriginURL  `yaml:"url"`
	Backup          []OriginURL  `yaml:"backup"`
	CA              Path         `yaml:"ca"`
	ServerName      string       `yaml:"server_name"`
	MaxConnections  Count        `yaml:"max_connections"`
	MaxQueue        Count        `yaml:"max_queue"`
	ConnectTimeout  Duration     `yaml:"connect_timeout"`
	Health          *HealthCheck `yaml:"health"`
	Resolver        Resolver     `yaml:"resolver"`
	ResolveInterval Duration     `yaml:"resolve_interval"`

	reference string
}

// Reference returns the name under `origins` that o stands for, or "" if o is itself a pool.
func (o *Origin) Reference() string { return o.reference }

// HealthCheck turns on active checks.
type HealthCheck struct {
	Position `yaml:"-"`
	Path     string   `yaml:"path"`
	Host     string   `yaml:"host"`
	Interval Duration `yaml:"interval"`
	Timeout  Duration `yaml:"timeout"`
}

// Default returns the configuration before any file, variable or flag is applied.
func Default() *Config {
	return &Config{
		Listen:          ":8080",
		Admin:           "127.0.0.1:8081",
		CacheSize:       256 << 20,
		HotEntries:      1 << 14,
		DiskSize:        10 << 30,
		KeepFreshRate:   20,
		Clustering:      defaultClustering(),
		OriginTimeout:   Duration(30 * time.Second),
		IncludeTimeout:  Duration(10 * time.Second),
		ClientTimeout:   Duration(60 * time.Second),
		IdleTimeout:     Duration(2 * time.Minute),
		ShutdownTimeout: Duration(30 * time.Second),
		LogLevel:        "info",
		LogFormat:       "text",
		AccessLogFormat: "combined",

		ReadReportInterval: Duration(10 * time.Second),

		Limits: Limits{
			RequestHead:    32 << 10,
			ResponseHead:   1 << 20,
			Object:         64 << 20,
			Spool:          1 << 30,
			Template:       16 << 20,
			Page:           64 << 20,
			GatewayRequest: 8 << 20,
			Piggyback:      2 << 10,
			IncludeDepth:   8,
			Includes:       1000,
			PageFetches:    64,
			Connections:    50_000,
		},
	}
}
