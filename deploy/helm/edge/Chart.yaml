apiVersion: v2
name: edge
description: A caching reverse proxy that assembles pages from ESI fragments
type: application
version: 0.1.0
kubeVersion: ">=1.27.0-0"
