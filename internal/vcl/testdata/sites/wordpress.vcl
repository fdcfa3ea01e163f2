# A WordPress blog. Visitors who are not logged in lose all their cookies.
vcl 4.0;

backend default {
	.host = "127.0.0.1";
	.port = "8080";
	.connect_timeout = 5s;
	.first_byte_timeout = 90s;
	.between_bytes_timeout = 60s;
	.max_connections = 300;
}

acl purge {
	"localhost";
	"127.0.0.1";
	"::1";
}

sub vcl_recv {
	set req.http.Host = regsub(req.http.Host, ":[0-9]+", "");

	if (req.method == "PURGE") {
		if (!client.ip ~ purge) {
			return (synth(405, "This IP is not allowed to send PURGE requests."));
		}
		if (req.http.X-Purge-Method == "regex") {
			ban("obj.http.x-url ~ " + req.url + " && obj.http.x-host == " + req.http.host);
			return (synth(200, "Banned"));
		}
		return (purge);
	}

	if (req.http.Upgrade ~ "(?i)websocket") {
		return (pipe);
	}

	if (req.url ~ "^/xmlrpc\.php") {
		return (synth(403, "Forbidden"));
	}

	if (req.url ~ "wp-(login|admin|cron)" || req.url ~ "preview=true") {
		return (pass);
	}
	if (req.http.X-Requested-With == "XMLHttpRequest") {
		return (pass);
	}

	if (req.url ~ "\.(css|js|png|jpe?g|gif|ico|svg|woff2?)(\?.*)?$") {
		unset req.http.Cookie;
		set req.url = regsub(req.url, "\?.*$", "");
	}

	if (req.http.Cookie ~ "wordpress_logged_in_|wp-postpass_|comment_author_") {
		return (pass);
	}
	unset req.http.Cookie;
}

sub vcl_pipe {
	if (req.http.upgrade) {
		set bereq.http.upgrade = req.http.upgrade;
		set bereq.http.connection = req.http.connection;
	}
}

sub vcl_backend_response {
	set beresp.http.x-url = bereq.url;
	set beresp.http.x-host = bereq.http.host;

	if (bereq.url ~ "\.(css|js|png|jpe?g|gif|ico|svg|woff2?)$") {
		unset beresp.http.Set-Cookie;
		set beresp.ttl = 7d;
	}

	if (!beresp.http.Cache-Control) {
		set beresp.ttl = 1h;
	}
	set beresp.grace = 30m;
}

sub vcl_deliver {
	unset resp.http.x-url;
	unset resp.http.x-host;
	unset resp.http.X-Powered-By;

	if (obj.hits > 0) {
		set resp.http.X-Cache = "HIT";
	} else {
		set resp.http.X-Cache = "MISS";
	}
	set resp.http.X-Cache-Hits = obj.hits;
}

#> path /2024/05/*/ /wp-admin/*.php /wp-login.php /xmlrpc.php /wp-content/uploads/*.jpg /wp-includes/*.js
#> query preview=true ver=6.5 s=cats
#> cookie wordpress_logged_in_1a=ann wp-settings-1=x comment_author_9=bob wordpress_test_cookie=WP
#> header X-Requested-With: XMLHttpRequest
#> purge PURGE URL
#> purge PURGE /.* X-Purge-Method: regex
#> purge PURGE /2024/.* X-Purge-Method: regex
