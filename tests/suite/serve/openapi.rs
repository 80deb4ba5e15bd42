//! Holds the server to docs/openapi.json: its routes, and the requests and replies of all tests.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use serde_json::{Value, json};

use super::client::Answer;

static API: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("../../../docs/openapi.json")).unwrap());

fn resolved(part: &Value) -> &Value {
    part["$ref"].as_str().map_or(part, |target| API.pointer(&target[1..]).unwrap())
}

/// Stricter than JSON Schema: a member that is not described does not fit.
fn fits(value: &Value, schema: &Value) -> bool {
    let schema = resolved(schema);
    if let Some(choices) = schema["anyOf"].as_array() {
        return choices.iter().any(|choice| fits(value, choice));
    }
    let is_of = |kind: &Value| match kind.as_str() {
        Some("null") => value.is_null(),
        Some("boolean") => value.is_boolean(),
        Some("integer") => value.is_u64(),
        Some("number") => value.is_number(),
        Some("string") => value.is_string(),
        Some("array") => {
            value.as_array().is_some_and(|all| all.iter().all(|it| fits(it, &schema["items"])))
        }
        Some(_) => value.as_object().is_some_and(|members| {
            let mut required = schema["required"].as_array().into_iter().flatten();
            let is_described = |(name, member): (&String, &Value)| match schema.get("properties") {
                Some(described) => described.get(name).is_some_and(|it| fits(member, it)),
                None => fits(member, &schema["additionalProperties"]),
            };
            required.all(|name| members.contains_key(name.as_str().unwrap()))
                && members.iter().all(is_described)
        }),
        None => true,
    };
    schema["type"]
        .as_array()
        .map_or_else(|| is_of(&schema["type"]), |kinds| kinds.iter().any(is_of))
        && schema["enum"].as_array().is_none_or(|values| values.contains(value))
}

pub fn check(method: &str, target: &str, request: &[u8], answer: &Answer) {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let routes = API["paths"].as_object().unwrap().iter().filter(|(route, _)| {
        let is_same = |(a, b): (&str, &str)| a == b || a.starts_with('{');
        route.split('/').count() == path.split('/').count()
            && route.split('/').zip(path.split('/')).all(is_same)
    });
    let route = routes.min_by_key(|(route, _)| route.matches('{').count());
    let operation = route.map_or(&Value::Null, |(_, methods)| &methods[method.to_lowercase()]);
    let assert_fits = |body: &[u8], schema: &Value| {
        let value: Value = serde_json::from_slice(body).unwrap();
        assert!(fits(&value, schema), "{method} {path} is not as described: {value}");
    };
    if answer.status >= 400 {
        return assert_fits(
            &answer.body,
            &API["components"]["responses"]["Refusal"]["content"]["application/json"]["schema"],
        );
    }
    if ["/", "/openapi.json"].contains(&path) {
        return;
    }
    let response = &operation["responses"][answer.status.to_string()];
    assert!(response.is_object(), "{method} {path} may not give {}", answer.status);
    for name in query.split('&').filter_map(|pair| Some(pair.split_once('=')?.0)) {
        assert!(
            operation["parameters"]
                .as_array()
                .unwrap()
                .iter()
                .any(|it| resolved(it)["name"] == name),
            "{name}"
        );
    }
    if let Some(content) = operation["requestBody"]["content"].get("application/json") {
        assert_fits(request, &content["schema"]);
    }
    match answer.header("content-type").split(';').next().unwrap() {
        "application/json" => assert_fits(
            &answer.body,
            response["content"]["application/json"].get("schema").unwrap(),
        ),
        kind => assert!(
            response.get("content").map_or(answer.body.is_empty(), |it| it.get(kind).is_some()),
            "{kind}"
        ),
    }
}

#[test]
fn the_file_describes_exactly_the_routes() {
    let code = [
        include_str!("../../../src/server/read/mod.rs"),
        include_str!("../../../src/server/jobs/mod.rs"),
    ];
    let mut routed = BTreeSet::new();
    for route in code.iter().flat_map(|code| code.split(".route(\"").skip(1)) {
        let (path, handlers) = route.lines().next().unwrap().split_once('"').unwrap();
        let methods = ["get", "post", "put", "delete"]
            .into_iter()
            .filter(|it| handlers.contains(&format!("{it}(")));
        routed.extend(methods.map(|method| (path, method)));
    }
    let paths = API["paths"].as_object().unwrap().iter();
    let described = paths.flat_map(|(path, it)| {
        it.as_object().unwrap().keys().map(move |method| (&**path, &**method))
    });
    assert_eq!(routed, described.collect());
}

#[test]
fn the_check_refuses_what_is_not_described() {
    let span = json!({"$ref": "#/components/schemas/Span"});
    assert!(fits(&json!({"start": 1, "end": 2}), &span));
    for wrong in [
        json!({"start": 1}),
        json!({"start": 1, "end": "2"}),
        json!({"start": 1, "end": 2, "x": 3}),
    ] {
        assert!(!fits(&wrong, &span));
    }
}
