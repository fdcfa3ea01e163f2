# Magento 2, Adobe Commerce and Mage-OS, with Varnish chosen as the caching application.
defaults:
  # Magento does not mark the pages that hold ESI tags, and expects a page to outlive a block.
  esi_types: text/html
  esi_holes: true
  drop_query: [utm_*, gclid, gclsrc, gbraid, wbraid, gad_source, gad_campaignid, dclid, srsltid, _gl, _ga,
    fbclid, msclkid, ttclid, twclid, igshid, yclid, mc_cid, mc_eid, _kx, _hsenc, _hsmi, mtm_*, pk_*, hsa_*, _branch_match_id]
  sort_query: true
  # This cookie stands for the customer group, currency and store.
  key_cookies: X-Magento-Vary
  # These do the same for GraphQL. Only Magento can tell whether a token is good, so it gets them all.
  key_headers: [X-Magento-Cache-Id, Store, Content-Currency]
  pass_headers: Authorization
  share_with_cookies: true
  strip_set_cookie: true
  unstored_statuses: [403, 404, 5xx]
  # Imports, reindexing and the first page after a flush can take minutes.
  origin_timeout: 10m
  grace: 5m
  error_grace: 3d
  # Browsers cannot be purged.
  set_response_headers: {Cache-Control: "no-store, no-cache, must-revalidate, max-age=0", Pragma: no-cache, Expires: "-1"}
  remove_response_headers: [X-Magento-Debug, X-Powered-By]
routes:
  - name: assets
    path: [/static/*, /media/*, /pub/static/*, /pub/media/*]
    esi_types: []
    key_cookies: []
    key_headers: []
    ignore_cookies: "*"
    set_response_headers: {}
  - name: account and checkout
    # Extensions rely on the stock VCL, which passes /customerbalance and /V1/customers too.
    path: ["*/customer*", "*/checkout*", "*/admin", "*/admin/*", "*/health_check.php"]
    pass: true
