# The long kind of file that is handed from one project to the next.
vcl 4.0;

import std;
import directors;

backend server1 {
  .host = "127.0.0.1";
  .port = "8080";
  .max_connections = 200;
  .probe = {
    .request = "HEAD /healthz HTTP/1.1" "Host: localhost" "Connection: close";
    .interval = 5s;
    .timeout = 3s;
    .window = 5;
    .threshold = 3;
    .initial = 3;
  }
}

acl purge { "localhost"; "127.0.0.1"; "::1"; }

sub vcl_init {
  new vdir = directors.round_robin();
  vdir.add_backend(server1);
}

sub vcl_recv {
  set req.backend_hint = vdir.backend();
  if (req.http.Host) {
    set req.http.Host = regsub(req.http.Host, ":[0-9]+", "");
  }
  unset req.http.proxy;
  set req.url = std.querysort(req.url);

  if (req.method == "PURGE") {
    if (!client.ip ~ purge) {
      return (synth(405, "Purging is not for you."));
    }
    return (purge);
  }
  if (req.method != "GET" && req.method != "HEAD") {
    return (pass);
  }

  if (req.url ~ "(\?|&)(utm_source|utm_campaign|gclid|cx|ie)=") {
    set req.url = regsuball(req.url, "&(utm_source|utm_campaign|gclid|cx|ie)=([A-z0-9_\-\.%25]+)", "");
    set req.url = regsuball(req.url, "\?(utm_source|utm_campaign|gclid|cx|ie)=([A-z0-9_\-\.%25]+)", "?");
    set req.url = regsub(req.url, "\?&", "?");
    set req.url = regsub(req.url, "\?$", "");
  }
  if (req.url ~ "\#") {
    set req.url = regsub(req.url, "\#.*$", "");
  }

  set req.http.Cookie = regsuball(req.http.Cookie, "__utm.=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "_ga=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "__qc.=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "^;\s*", "");
  if (req.http.cookie ~ "^\s*$") {
    unset req.http.cookie;
  }

  if (req.url ~ "^[^?]*\.(mp[34]|zip|gz)(\?.*)?$") {
    unset req.http.Cookie;
    return (hash);
  }
  if (req.url ~ "^[^?]*\.(css|js|jpe?g|png|txt)(\?.*)?$") {
    unset req.http.Cookie;
    return (hash);
  }

  set req.http.Surrogate-Capability = "key=ESI/1.0";
  if (req.http.Authorization) {
    return (pass);
  }
  return (hash);
}

sub vcl_hash {
  hash_data(req.url);
  if (req.http.host) {
    hash_data(req.http.host);
  } else {
    hash_data(server.ip);
  }
  # Each visitor with cookies has copies of their own.
  if (req.http.Cookie) {
    hash_data(req.http.Cookie);
  }
}

sub vcl_hit {
  if (obj.ttl >= 0s) {
    return (deliver);
  }
  if (std.healthy(req.backend_hint)) {
    if (obj.ttl + 10s > 0s) {
      return (deliver);
    }
  } else if (obj.ttl + obj.grace > 0s) {
    return (deliver);
  }
}

sub vcl_miss {
  return (fetch);
}

sub vcl_backend_response {
  if (beresp.http.Surrogate-Control ~ "ESI/1.0") {
    unset beresp.http.Surrogate-Control;
    set beresp.do_esi = true;
  }
  if (bereq.url ~ "^[^?]*\.(css|js|jpe?g|png|txt|mp[34]|zip|gz)(\?.*)?$") {
    unset beresp.http.set-cookie;
  }
  if (beresp.status == 301 || beresp.status == 302) {
    set beresp.http.Location = regsub(beresp.http.Location, ":[0-9]+", "");
  }
  if (beresp.ttl <= 0s || beresp.http.Set-Cookie || beresp.http.Vary == "*") {
    set beresp.ttl = 120s;
    set beresp.uncacheable = true;
    return (deliver);
  }
  set beresp.grace = 6h;
  return (deliver);
}

sub vcl_deliver {
  if (obj.hits > 0) {
    set resp.http.X-Cache = "HIT";
  } else {
    set resp.http.X-Cache = "MISS";
  }
  unset resp.http.X-Powered-By;
  unset resp.http.Server;
  unset resp.http.X-Varnish;
  unset resp.http.Via;
  return (deliver);
}

sub vcl_purge {
  return (synth(200, "Purged"));
}

sub vcl_synth {
  return (deliver);
}

sub vcl_fini {
  return (ok);
}

#> path /files/*.zip /js/*.js
#> query gclid=x ie=utf-8 movie=1
#> cookie __utmz=1 __qca=2 session=ann
#> purge PURGE URL
