sub vcl_recv {
    if (req.http.host == "museum.example") {
        set req.backend_hint = museum;
        if (req.url ~ "^/tickets/") {
            return (pass);
        }
    }
}

sub vcl_backend_response {
    if (bereq.http.host == "museum.example" && bereq.url ~ "^/collection/" && beresp.status == 200) {
        set beresp.ttl = 1d;
    }
}
