vcl 4.1;

# The same logic as edge/rules.yaml.
acl office {
	"10.0.0.0"/8;
}

sub vcl_recv {
	if (req.http.Host == "www.shop.example") {
		return (synth(301));
	}
	if (req.url ~ "^/admin" && client.ip !~ office) {
		return (synth(403));
	}
	if (req.method == "TRACE") {
		return (synth(405));
	}
	if (req.url ~ "\.(git|env|sql|bak)(\?|$)") {
		return (synth(404));
	}
	if (req.http.User-Agent ~ "^(sqlmap|nikto|masscan)") {
		return (synth(403));
	}
	if (req.url == "/healthz") {
		return (synth(200));
	}
	if (req.url ~ "^/v1/") {
		set req.url = regsub(req.url, "^/v1/", "/api/");
	}
	if (req.url ~ "^/(cart|checkout|account)") {
		return (pass);
	}
	if (req.http.Cookie ~ "(^|; )logged_in=[^;]") {
		return (pass);
	}
	if (req.url ~ "[?&]preview=true(&|$)") {
		return (pass);
	}
}

sub vcl_synth {
	if (resp.status == 301) {
		set resp.http.Location = "https://shop.example" + req.url;
	}
}

sub vcl_deliver {
	if (obj.hits > 0) {
		set resp.http.X-Cache = "hit";
	} else {
		set resp.http.X-Cache = "miss";
	}
}

include "$FOLDER/default.vcl";
