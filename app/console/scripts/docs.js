// Starts Swagger UI. Its validator badge would send the document's address to another host.

SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", validatorUrl: null });
