# Ten conditions that the load does not meet, and one header. varnish/rules.vcl has the same.
on_request:
  - when: req.host == "www.shop.example"
    redirect: {to: "https://shop.example${req.url}", status: 301}
  - when: req.path.startsWith("/admin") && !cidr("10.0.0.0/8").containsIP(req.ip)
    respond: {status: 403}
  - when: req.method == "TRACE"
    respond: {status: 405}
  - when: req.path.matches(r"\.(git|env|sql|bak)$")
    respond: {status: 404}
  - when: req.header("User-Agent").matches("^(sqlmap|nikto|masscan)")
    respond: {status: 403}
  - when: req.path == "/healthz"
    respond: {status: 200}
  - when: req.path.startsWith("/v1/")
    rewrite: /api/${req.url.substring(4)}
  - when: req.path.matches("^/(cart|checkout|account)")
    pass: true
  - when: req.cookie("logged_in") != ""
    pass: true
  - when: req.param("preview") == "true"
    pass: true
on_deliver:
  - set_headers: {X-Cache: "${cache.status}"}
