//! Values as text: how they travel, how they compare, and how they read in XML.
//!
//! A value is always kept as PostgreSQL prints it, so that it can be sent back as a parameter.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::error::Error;

use base64::Engine;
use bytes::BytesMut;
use postgres::types::{self, FromSql, IsNull, ToSql, Type};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SqlType {
    pub oid: u32,
    /// The name to cast to. It has no length or precision, so a cast never cuts a value.
    pub name: String,
    pub is_string: bool,
    pub is_enum: bool,
    pub is_collatable: bool,
    pub is_ordered: bool,
    /// False for `record` and the like, which can be printed but not read back.
    pub is_readable: bool,
}

/// How PostgreSQL's text becomes the document's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Format {
    Plain,
    Float,
    Timestamp,
    Bytes,
}

/// An order that can be followed without asking PostgreSQL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Bytewise,
    Decimal,
    Float,
    Temporal,
}

/// A family of types in which `=` can be decided from the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Equality {
    Text,
    PaddedText,
    Number,
    Exact(u32),
}

impl SqlType {
    fn is_any(&self, types: &[Type]) -> bool {
        types.iter().any(|known| known.oid() == self.oid)
    }

    fn is_text(&self) -> bool {
        self.is_any(&[Type::TEXT, Type::VARCHAR])
    }

    fn is_integer(&self) -> bool {
        self.is_any(&[Type::INT2, Type::INT4, Type::INT8])
    }

    /// Whether equal values always have the same text.
    pub fn has_one_spelling(&self) -> bool {
        let exact =
            [Type::BOOL, Type::UUID, Type::BYTEA, Type::DATE, Type::TIMESTAMP, Type::TIMESTAMPTZ];
        self.is_integer() || self.is_enum || self.is_any(&exact)
    }

    /// SQL for the text of `value`. A cast would do for most types, but some trim or decorate.
    pub fn as_text(&self, value: &str) -> String {
        if self.is_text() {
            value.to_owned()
        } else if self.has_one_spelling()
            || self.is_any(&[Type::NUMERIC, Type::FLOAT4, Type::FLOAT8])
        {
            format!("{value}::text")
        } else {
            format!(
                "CASE WHEN pg_catalog.num_nulls({value}) = 0 THEN pg_catalog.format('%s', {value}) END"
            )
        }
    }

    /// The parameter for [`SqlType::has_text`] that finds the values that read as `text` in XML, or
    /// as the same number. `None` if SQL cannot tell: NULL, for one, reads as empty text.
    pub fn search_text(&self, text: &str, as_number: bool) -> Option<String> {
        const EXACT_IN_A_FLOAT: u64 = 1 << 53;
        if self.is_integer() {
            let number = text.parse::<i64>().ok();
            let exact = number.filter(|it| !as_number || it.unsigned_abs() < EXACT_IN_A_FLOAT);
            return exact.map(|number| number.to_string());
        }
        let is_plain = self.format() == Format::Plain && !text.is_empty() && !text.contains('\0');
        (is_plain && !as_number).then(|| text.to_owned())
    }

    /// SQL that holds where `value` has the text in a parameter. It can use an index on text or
    /// on integers.
    pub fn has_text(&self, value: &str, parameter: usize) -> String {
        match self.is_integer() {
            true => format!("{value} = ${parameter}::int8"),
            false => format!("({}) = ${parameter}::text", self.as_text(value)),
        }
    }

    pub fn format(&self) -> Format {
        match () {
            () if self.is_any(&[Type::FLOAT4, Type::FLOAT8]) => Format::Float,
            () if self.is_any(&[Type::TIMESTAMP, Type::TIMESTAMPTZ]) => Format::Timestamp,
            () if self.is_any(&[Type::BYTEA]) => Format::Bytes,
            () => Format::Plain,
        }
    }

    /// The type's own order. For text, this holds only under a bytewise collation.
    pub fn comparison(&self) -> Option<Comparison> {
        match () {
            () if self.is_text() || self.is_any(&[Type::BOOL, Type::UUID, Type::BYTEA]) => {
                Some(Comparison::Bytewise)
            }
            () if self.is_integer() || self.is_any(&[Type::NUMERIC]) => Some(Comparison::Decimal),
            () if self.is_any(&[Type::FLOAT4, Type::FLOAT8]) => Some(Comparison::Float),
            () if self.is_any(&[Type::DATE, Type::TIMESTAMP, Type::TIMESTAMPTZ]) => {
                Some(Comparison::Temporal)
            }
            () => None,
        }
    }

    /// For text, this holds only under a deterministic collation.
    pub fn equality(&self) -> Option<Equality> {
        match () {
            () if self.is_text() => Some(Equality::Text),
            () if self.is_any(&[Type::BPCHAR]) => Some(Equality::PaddedText),
            () if self.is_integer() || self.is_any(&[Type::NUMERIC]) => Some(Equality::Number),
            () => self.has_one_spelling().then_some(Equality::Exact(self.oid)),
        }
    }
}

impl Format {
    pub fn apply(self, text: &str) -> Cow<'_, str> {
        match (self, text) {
            (Self::Float, "Infinity") => "INF".into(),
            (Self::Float, "-Infinity") => "-INF".into(),
            (Self::Plain | Self::Float, _) => text.into(),
            (Self::Timestamp, _) => text.replacen(' ', "T", 1).replacen("+00", "Z", 1).into(),
            (Self::Bytes, _) => {
                let digit = |hex: u8| char::from(hex).to_digit(16).unwrap_or(0) as u8;
                let pairs = text.as_bytes().chunks_exact(2).skip(1);
                let bytes: Vec<u8> =
                    pairs.map(|pair| digit(pair[0]) << 4 | digit(pair[1])).collect();
                base64::engine::general_purpose::STANDARD.encode(bytes).into()
            }
        }
    }
}

impl Equality {
    /// The one spelling that all values equal to `text` share.
    pub fn canonical(self, text: &str) -> &str {
        match self {
            Self::PaddedText => text.trim_end_matches(' '),
            Self::Number if text.contains('.') => text.trim_end_matches('0').trim_end_matches('.'),
            _ => text,
        }
    }
}

impl Comparison {
    pub fn compare(self, a: &str, b: &str) -> Ordering {
        match self {
            Self::Bytewise => a.cmp(b),
            Self::Decimal => compare_decimals(a, b),
            Self::Float => {
                let [a, b] = [a, b].map(|text| text.parse().unwrap_or(f64::NAN));
                a.partial_cmp(&b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()))
            }
            Self::Temporal => temporal_key(a).cmp(&temporal_key(b)),
        }
    }
}

fn compare_decimals(a: &str, b: &str) -> Ordering {
    fn rank(text: &str) -> i8 {
        match text.as_bytes() {
            [b'-', b'I', ..] => -2,
            [b'-', ..] => -1,
            [b'I', ..] => 2,
            [b'N', ..] => 3,
            _ => 1,
        }
    }
    fn magnitude(text: &str) -> (usize, &str) {
        (text.find('.').unwrap_or(text.len()), Equality::Number.canonical(text))
    }
    rank(a).cmp(&rank(b)).then_with(|| match rank(a) {
        -1 => magnitude(b).cmp(&magnitude(a)),
        _ => magnitude(a).cmp(&magnitude(b)),
    })
}

/// The signed year, and the rest, which sorts as text.
fn temporal_key(text: &str) -> (i64, &str) {
    let (year, rest) = text.split_once('-').unwrap_or((text, ""));
    match (year.parse::<i64>(), rest.strip_suffix(" BC")) {
        (Ok(year), Some(rest)) => (-year, rest),
        (Ok(year), None) => (year, rest),
        (Err(_), _) => (if year.is_empty() { i64::MIN } else { i64::MAX }, ""),
    }
}

/// A parameter that PostgreSQL reads from text, whatever its type.
#[derive(Debug)]
pub struct TextParameter<'a>(pub Option<&'a str>);

impl ToSql for TextParameter<'_> {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        out.extend_from_slice(self.0.unwrap_or("").as_bytes());
        Ok(if self.0.is_some() { IsNull::No } else { IsNull::Yes })
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> types::Format {
        types::Format::Text
    }

    types::to_sql_checked!();
}

/// A column that arrives as text, borrowed from its row.
pub struct TextColumn<'a>(pub &'a str);

impl<'a> FromSql<'a> for TextColumn<'a> {
    fn from_sql(_: &Type, raw: &'a [u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(std::str::from_utf8(raw)?))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::db::testing::TestDb;

    #[test]
    fn local_orders_agree_with_postgresql() {
        let decimals = "-Infinity,-100,-99.5,-9.99,-0.10,-0.1,0,0.00,0.001,1,1.0,1.05,9,10,10.5,100,Infinity,NaN";
        let moments = "-infinity,0044-03-15 BC,0044-04-15 BC,0001-12-31 BC,0001-01-01,2022-07-01 09:30:00,\
                       2022-07-01 09:30:00.25,2022-07-01 09:30:00.3,9999-01-01,10000-01-01,infinity";
        let cases = [
            (Comparison::Decimal, "numeric", decimals),
            (Comparison::Float, "float8", "-Infinity,-1e100,-0,0,1e-7,2,10,1e22,Infinity,NaN"),
            (Comparison::Temporal, "date", moments),
            (Comparison::Temporal, "timestamp", moments),
            (Comparison::Temporal, "timestamptz", moments),
        ];
        let db = TestDb::new();
        let mut connection = db.database().connection().unwrap();
        for (comparison, type_name, values) in cases {
            let sql = format!(
                "WITH v AS (SELECT unnest(string_to_array($1, ','))::{type_name} AS x)
                 SELECT a.x::text, b.x::text, (a.x > b.x)::int - (a.x < b.x)::int FROM v a, v b"
            );
            for row in connection.query(&sql, &[&values]).unwrap() {
                let (a, b): (&str, &str) = (row.get(0), row.get(1));
                assert_eq!(
                    comparison.compare(a, b) as i32,
                    row.get::<_, i32>(2),
                    "{a} against {b}"
                );
            }
        }
    }
}
