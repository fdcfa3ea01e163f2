// Package esi parses and evaluates Edge Side Includes: all of ESI 1.0, and the most
// used parts of Akamai's dialect. The file docs/reference/esi.md is the language's manual.
//
// [Parse] turns a body into an immutable [Template], once. [Template.Execute] then
// writes a page for each request, with a function of yours that fetches its includes.
//
// A cache uses an [Assembly] instead. That asks a [Resolver] for each include, fetches
// only those that are not at hand, and lists the page's pieces without copying them.
//
// Tags are found by scanning bytes, so they work anywhere in any ASCII-compatible text,
// and every byte outside them comes through unchanged. Variables are data: they are
// never parsed as ESI, and are escaped for the place where they land.
package esi
