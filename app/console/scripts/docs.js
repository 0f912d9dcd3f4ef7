// Starts Swagger UI. Its validator badge would send the document's address to another host.

const spec = await (await fetch("openapi.json")).json();
// Only the browser knows the path that a proxy puts in front.
spec.servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];

SwaggerUIBundle({ spec, dom_id: "#reference", validatorUrl: null });
