# docs/reference/configuration.md has every key. After a change:
#   edge check /etc/edge/edge.yaml
#   systemctl reload edge

# Your application. A list of URLs makes a pool.
origin: http://127.0.0.1:3000

# Visitors. The service may use ports 80 and 443.
listen: :8080

# For HTTPS on :443 with a certificate from Let's Encrypt, remove listen and name your site.
#domain: [shop.example, www.shop.example]

# The monitor, purges and metrics. Beyond loopback it needs a token: see /etc/default/edge.
admin: 127.0.0.1:8081

# The cache in memory. Allow the process half as much again.
cache_size: 256MiB

# symfony, magento, shopware, drupal, wordpress or websphere.
#preset: symfony

# Keep the cache over a restart, and let it outgrow memory.
#disk: /var/cache/edge
#disk_size: 10GiB

# HTTPS with a certificate of your own. The user edge must be able to read both files.
#listen_tls: :443
#tls_cert: /etc/edge/cert.pem
#tls_key: /etc/edge/key.pem

# A load balancer whose X-Forwarded-* headers are believed.
#trusted_proxies: [10.0.0.0/8]

# Who may send PURGE and BAN to the visitors' address.
#purge_from: [10.0.0.0/8]

#access_log: /var/log/edge/access.log

# The first route that matches applies.
#routes:
#  - path: [/admin, /admin/*]
#    pass: true
#  - path: /assets/*
#    force_ttl: 7d

# Redirects, rewrites and rate limits are rules: see docs/guides/recipes.md.
#on_request:
#  - when: req.host == "www.shop.example"
#    redirect: {to: 'https://shop.example${req.url}', status: 301}
