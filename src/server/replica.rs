//! The read API alone, for a view that is kept somewhere else.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;

use super::Settings;
use super::listen::{self, Listener};
use super::shelf::Shelf;
use super::site::Site;
use crate::{Delta, Result, Version};

pub struct ReplicaServer {
    listener: Listener,
    shelf: Arc<Shelf>,
}

impl ReplicaServer {
    pub fn start(view: &str, settings: &Settings) -> Result<Self> {
        let socket = listen::bind(settings.address()?)?;
        let shelf = Arc::new(Shelf::new(view, &settings.limits));
        let site = Arc::new(Site::new(vec![shelf.clone()], settings)?);
        Ok(Self { listener: Listener::start(socket, site, Router::new())?, shelf })
    }

    pub fn url(&self) -> &str {
        self.listener.url()
    }

    /// Takes in a poll. The lag counts from the last one that found nothing more.
    pub fn note(&self, version: Option<Version>, polled: &Result<Option<Delta>>, is_whole: bool) {
        if let Some((version, delta)) = version.zip(polled.as_ref().ok()) {
            self.shelf.put(version, Vec::from_iter(delta.clone()));
        }
        self.shelf.report(|standing| {
            standing.trouble = polled.as_ref().err().cloned();
            if is_whole && matches!(polled, Ok(None)) {
                standing.current_at = Instant::now();
            }
        });
    }

    pub fn stop(self) {
        self.listener.stop();
    }
}
