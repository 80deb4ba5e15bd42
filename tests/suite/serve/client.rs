//! An HTTP client that checks each reply against the OpenAPI file.

use std::io::{BufRead, BufReader, Lines, Read};
use std::time::Duration;

use serde_json::{Value, json};
use ureq::http::{HeaderMap, Request, Response};

use crate::support::assert_contains;

#[derive(Clone)]
pub struct Client {
    pub url: String,
    headers: Vec<(&'static str, String)>,
    agent: ureq::Agent,
}

pub struct Answer {
    pub status: u16,
    headers: HeaderMap,
    pub body: Vec<u8>,
}

pub struct Events(Lines<BufReader<ureq::BodyReader<'static>>>);

#[derive(Debug, Default)]
pub struct Event {
    pub name: String,
    pub id: String,
    pub data: String,
}

pub fn encoded(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}

impl Client {
    pub fn new(url: &str, token: &str) -> Self {
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_idle_connections(0);
        let agent = config.timeout_global(Some(Duration::from_secs(90))).build().into();
        Self { url: url.to_owned(), headers: Vec::new(), agent }
            .with("authorization", &format!("Bearer {token}"))
    }

    pub fn with(&self, name: &'static str, value: &str) -> Self {
        let mut client = self.without(name);
        client.headers.push((name, value.to_owned()));
        client
    }

    pub fn without(&self, name: &str) -> Self {
        let headers = self.headers.iter().filter(|it| it.0 != name).cloned().collect();
        Self { headers, ..self.clone() }
    }

    fn open(&self, method: &str, path: &str, body: &[u8]) -> Response<ureq::Body> {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request =
            self.headers.iter().fold(request, |it, (name, value)| it.header(*name, value));
        self.agent.run(request.body(body).unwrap()).unwrap()
    }

    pub fn send(&self, method: &str, path: &str, body: &[u8]) -> Answer {
        let (head, reader) = self.open(method, path, body).into_parts();
        let mut answer =
            Answer { status: head.status.as_u16(), headers: head.headers, body: Vec::new() };
        reader.into_reader().read_to_end(&mut answer.body).unwrap();
        super::openapi::check(method, path, body, &answer);
        answer
    }

    pub fn get(&self, path: &str) -> Answer {
        self.send("GET", path, b"")
    }

    pub fn json(&self, method: &str, path: &str, body: Value) -> Answer {
        self.with("content-type", "application/json").send(
            method,
            path,
            body.to_string().as_bytes(),
        )
    }

    pub fn post(&self, path: &str, body: Value) -> Answer {
        self.json("POST", path, body)
    }

    pub fn update(&self, sql: &str) -> Answer {
        self.post("/views/view/update", json!({"sql": sql}))
    }

    pub fn xpath(&self, expr: &str) -> Answer {
        self.get(&format!("/views/view/xpath?expr={}", encoded(expr)))
    }

    #[track_caller]
    pub fn events(&self, path: &str) -> Events {
        let response = self.open("GET", path, b"");
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Events(BufReader::new(response.into_body().into_reader()).lines())
    }
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn text(&self) -> String {
        let text = String::from_utf8(self.body.clone()).unwrap();
        assert!(self.status < 300, "{}: {text}", self.status);
        text
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    /// The error of a refusal that must have `status`, and say each of `phrases`.
    #[track_caller]
    pub fn refused(&self, status: u16, phrases: &[&str]) -> Value {
        let text = String::from_utf8_lossy(&self.body);
        assert_eq!(self.status, status, "{text}");
        assert_contains(&text, phrases);
        serde_json::from_str::<Value>(&text).unwrap()["error"].take()
    }
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        let mut event = Event::default();
        loop {
            match self.0.next()?.unwrap().split_once(": ") {
                Some(("event", name)) => event.name = name.to_owned(),
                Some(("id", id)) => event.id = id.to_owned(),
                Some((_, data)) => event.data = data.to_owned(),
                None if event.name.is_empty() => {}
                None => return Some(event),
            }
        }
    }
}

impl Events {
    #[track_caller]
    pub fn expect(&mut self, name: &str) -> Event {
        let event = self.next().unwrap();
        assert_eq!(event.name, name, "{event:?}");
        event
    }
}

impl Event {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.data).unwrap()
    }
}
