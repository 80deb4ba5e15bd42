//! Every integration test, in one binary so that it is linked once.

mod check;
mod database;
mod docs;
mod exchange;
mod feed;
mod formats;
mod import_go;
mod init;
mod interruptions;
mod layers;
mod lazy;
mod maintain;
mod matching;
mod nats;
mod patch;
mod publish;
mod roles;
mod serve;
mod shards;
mod support;
mod validate;
mod xpath;
