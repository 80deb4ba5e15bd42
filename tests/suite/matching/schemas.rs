//! Schema trees, as `mapping paths` prints them.

use crate::support::{Folder, assert_contains};

#[track_caller]
fn assert_paths(folder: &Folder, arguments: &[&str], expected: &[&str]) {
    let printed = folder.output(&[&["mapping", "paths"], arguments].concat()).replace('\t', " ");
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn a_dtd_unfolds_with_its_recursion_cut() {
    let dtd = "<!ELEMENT name (#PCDATA)> <!ELEMENT note (#PCDATA | name)*> <!ELEMENT a EMPTY>
        <!ELEMENT part (((name, a) | (note, name)), a, part*, b+)> <!ELEMENT b ANY>
        <!ATTLIST part id ID #REQUIRED kind (x|y) 'x' xmlns CDATA #FIXED 'urn:p'>";
    let folder = Folder::with(&[("s.dtd", dtd)]);
    let expected = [
        "/part 1 -",
        "/part/@id 1 text",
        "/part/@kind ? code",
        "/part/name 1 text",
        "/part/a + -",
        "/part/note ? text",
        "/part/note/name * text",
        "/part/part * - recurs to /part",
        "/part/b + text",
    ];
    assert_paths(&folder, &["s.dtd"], &expected);
    assert_paths(&folder, &["s.dtd", "--root", "note", "--depth", "0"], &["/note 1 text"]);
}

#[test]
fn one_of_several_roots_must_be_chosen() {
    let dtd = "<!ELEMENT order (id)> <!ELEMENT invoice (id)> <!ELEMENT id (#PCDATA)>";
    let folder = Folder::with(&[("s.dtd", dtd)]);
    folder.refuses(&["mapping", "paths", "s.dtd"], &["several roots: order, invoice", "--root"]);
    folder.refuses(&["mapping", "paths", "s.dtd", "--root", "Order"], &["did you mean `order`"]);
    assert_paths(&folder, &["s.dtd", "--root", "order"], &["/order 1 -", "/order/id 1 text"]);
}

#[test]
fn a_schema_that_unfolds_too_far_is_refused() {
    let doubling = |n| {
        let next = n + 1;
        format!("<!ELEMENT a{n} (a{next}, b{next})> <!ELEMENT b{n} (a{next}, b{next})>")
    };
    let wide: String = (0..60).map(doubling).collect();
    let deep: String = (0..300).map(|n| format!("<!ELEMENT a{n} (a{})>", n + 1)).collect();
    let folder = Folder::with(&[("wide.dtd", &wide), ("deep.dtd", &deep)]);
    folder.refuses(&["mapping", "paths", "wide.dtd", "--root", "a0"], &["more than 200000 paths"]);
    folder.refuses(&["mapping", "paths", "deep.dtd"], &["more than 200 levels"]);
}

fn xsd(attributes: &str, body: &str) -> String {
    format!("<x:schema xmlns:x='http://www.w3.org/2001/XMLSchema' {attributes}>\n{body}</x:schema>")
}

#[test]
fn an_xsd_unfolds_through_its_includes_imports_types_and_groups() {
    let main = "<x:include schemaLocation='parts.xsd'/>
        <x:import namespace='urn:c' schemaLocation='../common/common.xsd'/>
        <x:element name='order'><x:complexType><x:complexContent><x:extension base='Base'>
          <x:sequence>
            <x:group ref='Lines' maxOccurs='2'/> <x:element ref='c:party'/>
            <x:element name='never' maxOccurs='0' minOccurs='0'/> <x:any/>
            <x:element name='brief' type='Brief'/>
          </x:sequence>
        </x:extension></x:complexContent></x:complexType></x:element>";
    let parts = "<x:include schemaLocation='main.xsd'/>
        <x:complexType name='Base'>
          <x:sequence><x:element name='day' type='x:date' minOccurs='0'/></x:sequence>
          <x:attributeGroup ref='Marks'/>
        </x:complexType>
        <x:complexType name='Brief'><x:complexContent><x:restriction base='Base'>
          <x:attribute name='state' use='prohibited'/>
        </x:restriction></x:complexContent></x:complexType>
        <x:attributeGroup name='Marks'>
          <x:attribute ref='xml:lang'/>
          <x:attribute name='state' use='required'><x:simpleType>
            <x:restriction base='x:string'><x:enumeration value='new'/></x:restriction>
          </x:simpleType></x:attribute>
        </x:attributeGroup>
        <x:group name='Lines'><x:choice>
          <x:element name='kit'><x:complexType><x:group ref='Lines'/></x:complexType></x:element>
          <x:element name='price'><x:complexType><x:simpleContent><x:extension base='x:decimal'>
            <x:attribute name='net' type='x:boolean'/>
          </x:extension></x:simpleContent></x:complexType></x:element>
        </x:choice></x:group>";
    let common = "<x:element name='party' abstract='true' type='x:int'/>
        <x:element name='firm' substitutionGroup='party'/>
        <x:element name='person' substitutionGroup='party' type='x:short'/> <x:element name='other'/>";
    let folder = Folder::with(&[
        ("po/main.xsd", &xsd("targetNamespace='urn:o' xmlns='urn:o' xmlns:c='urn:c'", main)),
        ("po/parts.xsd", &xsd("", parts)),
        ("common/common.xsd", &xsd("targetNamespace='urn:c' xmlns='urn:c'", common)),
    ]);
    let expected = [
        "/order 1 -",
        "/order/@xml:lang ? text",
        "/order/@state 1 code",
        "/order/day ? time",
        "/order/kit * -",
        "/order/kit/kit ? - recurs to /order/kit",
        "/order/kit/price ? decimal",
        "/order/kit/price/@net ? boolean",
        "/order/price * decimal",
        "/order/price/@net ? boolean",
        "/order/firm ? integer",
        "/order/person ? integer",
        "/order/brief 1 -",
        "/order/brief/@xml:lang ? text",
    ];
    assert_paths(&folder, &["po/main.xsd"], &expected);
}

#[test]
fn a_redefinition_builds_on_what_it_replaces() {
    let old = "<x:element name='r' type='T'/>
        <x:complexType name='T'><x:sequence><x:element name='a'/></x:sequence></x:complexType>";
    let new = "<x:redefine schemaLocation='old.xsd'><x:complexType name='T'><x:complexContent>
        <x:extension base='T'><x:sequence><x:element name='b'/></x:sequence></x:extension>
        </x:complexContent></x:complexType></x:redefine>";
    let folder = Folder::with(&[("old.xsd", &xsd("", old)), ("new.txt", &xsd("", new))]);
    assert_paths(&folder, &["new.txt"], &["/r 1 -", "/r/a 1 text", "/r/b 1 text"]);
}

#[test]
fn wildcards_have_no_paths_and_namespaces_share_them() {
    let main = "<x:import namespace='urn:o' schemaLocation='o.xsd'/>
        <x:element name='r'><x:complexType>
          <x:choice><x:element name='id' type='x:int'/><x:element ref='o:id'/><x:any/></x:choice>
          <x:attribute name='k'/><x:attribute ref='o:k'/><x:anyAttribute/>
        </x:complexType></x:element>";
    let other = xsd("targetNamespace='urn:o'", "<x:element name='id'/><x:attribute name='k'/>");
    let folder = Folder::with(&[("s.xsd", &xsd("xmlns:o='urn:o'", main)), ("o.xsd", &other)]);
    assert_paths(&folder, &["s.xsd"], &["/r 1 -", "/r/@k ? text", "/r/id ? integer"]);
}

#[test]
fn a_missing_import_is_a_warning() {
    let body = "<x:import namespace='urn:s' schemaLocation='signature.xsd'/>
        <x:element name='r'><x:complexType><x:all><x:element ref='s:Signature'/></x:all></x:complexType></x:element>";
    let folder = Folder::with(&[("s.xsd", &xsd("xmlns:s='urn:s'", body))]);
    let outcome = folder.pleach(&["mapping", "paths", "s.xsd"]).assert().success();
    let outcome = outcome.stdout("/r\t1\t-\n/r/Signature\t1\t-\n");
    let warning = String::from_utf8_lossy(&outcome.get_output().stderr);
    assert_contains(&warning, &["warning: the import of `signature.xsd` is left out", "s.xsd:2:1"]);
}

#[test]
fn a_faulty_xsd_is_refused_at_its_place() {
    let chain =
        |n| format!("<x:group name='g{n}'><x:all><x:group ref='g{}'/></x:all></x:group>", n + 1);
    let root = "<x:element name='r'><x:complexType><x:group ref='g0'/></x:complexType></x:element>";
    let folder = Folder::with(&[]);
    for (body, cause) in [
        (
            "<x:element name='r' type='Txt'/><x:simpleType name='Text'/>".into(),
            "did you mean `Text`",
        ),
        ("<x:element name='r' type='y:T'/>".into(), "the prefix of `y:T` is not declared"),
        ("<x:element name='a b'/>".into(), "needs a name"),
        (root.replace("ref='g0'", "maxOccurs='many'"), "maxOccurs=\"many\" is no count"),
        (root.to_owned() + &chain(0).replace("g1", "g0"), "`g0` is defined in terms of itself"),
        (root.to_owned() + &String::from_iter((0..300).map(chain)), "more than 200 deep"),
        ("<x:sequence>".repeat(300), "more than 200 levels"),
    ] {
        folder.write("s.xsd", xsd("", &body));
        folder.refuses(&["mapping", "paths", "s.xsd"], &["s.xsd:2:", cause]);
    }
    folder.write("d.xml", "<!-- not a schema --><order/>");
    folder.refuses(&["mapping", "paths", "d.xml"], &["not a DTD, an XSD or an XDR schema"]);
}

#[test]
fn an_xdr_schema_unfolds() {
    let xdr = "<Schema xmlns='urn:schemas-microsoft-com:xml-data' xmlns:d='urn:schemas-microsoft-com:datatypes'>
        <AttributeType name='id' d:type='int' required='yes'/>
        <ElementType name='due' content='textOnly'><datatype d:type='dateTime.tz'/></ElementType>
        <ElementType name='note'><description>Free text</description><element type='due'/></ElementType>
        <ElementType name='task' content='eltOnly'>
          <AttributeType name='kind' d:type='enumeration' d:values='a b'/>
          <attribute type='id'/> <attribute type='kind'/> <element type='due'/>
          <group order='one' maxOccurs='*'><element type='task'/><element type='note'/></group>
        </ElementType></Schema>";
    let folder =
        Folder::with(&[("s.xdr", xdr), ("bad.xdr", &xdr.replace("type='note'", "type='nte'"))]);
    let expected = [
        "/task 1 -",
        "/task/@id 1 integer",
        "/task/@kind ? code",
        "/task/due 1 time",
        "/task/task * - recurs to /task",
        "/task/note * text",
        "/task/note/due * time",
    ];
    assert_paths(&folder, &["s.xdr"], &expected);
    folder.refuses(&["mapping", "paths", "bad.xdr"], &["bad.xdr:8:", "did you mean `note`"]);
}
