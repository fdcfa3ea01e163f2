sub vcl_recv {
    if (req.method == "PURGE") {
        if (client.ip !~ deployers) {
            return (synth(405));
        }
        return (purge);
    }

    set req.http.Cookie = regsuball(req.http.Cookie, "(^|;\s*)(_ga|_gid|_fbp)=[^;]*", "");
    set req.http.Cookie = regsub(req.http.Cookie, "^;\s*", "");
    if (req.http.Cookie == "") {
        unset req.http.Cookie;
    }
}

sub vcl_backend_response {
    set beresp.grace = 1h;
}
