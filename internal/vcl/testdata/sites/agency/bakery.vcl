sub vcl_recv {
    if (req.http.host ~ "^(www\.)?bakery\.example$") {
        set req.backend_hint = bakery;
        if (req.url ~ "^/order/") {
            return (pass);
        }
        unset req.http.Cookie;
    }
}
