//! libxml2 as a judge and a peer. It is loaded at run time, so that a build needs no headers.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

type Pointer = *mut c_void;

/// `xmlXPathObject`, `xmlNodeSet` and `xmlNode`, as far as they are read here.
#[repr(C)]
struct Object(c_int, *const NodeSet);
#[repr(C)]
struct NodeSet(c_int, c_int, *const *const Node);
#[repr(C)]
struct Node(Pointer, c_int);

fn symbol(name: &CStr) -> Pointer {
    static LIBRARY: OnceLock<usize> = OnceLock::new();
    // SAFETY: the names end in NUL, and `xmlInitParser` takes and gives nothing.
    unsafe {
        let library = *LIBRARY.get_or_init(|| {
            let names = [c"libxml2.so.2", c"libxml2.so.16", c"libxml2.2.dylib"];
            let mut opened = names.iter().map(|name| libc::dlopen(name.as_ptr(), libc::RTLD_NOW));
            let library = opened.find(|it| !it.is_null()).expect("libxml2 is installed");
            let start = libc::dlsym(library, c"xmlInitParser".as_ptr());
            std::mem::transmute::<Pointer, extern "C" fn()>(start)();
            library as usize
        });
        libc::dlsym(library as Pointer, name.as_ptr())
    }
}

macro_rules! call {
    ($name:literal($($argument:expr => $type:ty),*) -> $result:ty) => {{
        type Function = extern "C" fn($($type),*) -> $result;
        // SAFETY: each use spells out the signature of libxml2's header.
        let function = unsafe { std::mem::transmute::<Pointer, Function>(symbol($name)) };
        function($($argument),*)
    }};
}

/// A parsed document, and an XPath context at its document node.
pub struct Parsed(Pointer, Pointer);

/// A compiled expression.
pub struct Compiled(Pointer);

pub fn compile(xpath: &str) -> Compiled {
    let text = CString::new(xpath).unwrap();
    let compiled = call!(c"xmlXPathCompile"(text.as_ptr() => *const c_char) -> Pointer);
    assert!(!compiled.is_null(), "libxml2 refuses {xpath}");
    Compiled(compiled)
}

impl Parsed {
    pub fn new(xml: &[u8]) -> Self {
        // NOENT, NONET, NOCDATA and HUGE
        const OPTIONS: c_int = 1 << 1 | 1 << 11 | 1 << 14 | 1 << 19;
        let document = call!(c"xmlReadMemory"(xml.as_ptr() => *const u8, xml.len() as c_int => c_int,
            null() => *const c_char, null() => *const c_char, OPTIONS => c_int) -> Pointer);
        assert!(!document.is_null(), "libxml2 refuses the document");
        // This makes its sorting of node-sets much faster.
        call!(c"xmlXPathOrderDocElems"(document => Pointer) -> isize);
        Self(document, call!(c"xmlXPathNewContext"(document => Pointer) -> Pointer))
    }

    fn context(&self) -> Pointer {
        call!(c"xmlXPathSetContextNode"(self.0 => Pointer, self.1 => Pointer) -> c_int);
        self.1
    }

    /// libxml2 may stop at the first node.
    pub fn is_true(&self, xpath: &Compiled) -> bool {
        let truth = call!(c"xmlXPathCompiledEvalToBoolean"(xpath.0 => Pointer,
            self.context() => Pointer) -> c_int);
        assert!(truth >= 0);
        truth == 1
    }

    /// The XML of each selected element, and the text of any other node or value.
    pub fn select(&self, xpath: &Compiled) -> Vec<String> {
        let object = call!(c"xmlXPathCompiledEval"(xpath.0 => Pointer,
            self.context() => Pointer) -> *const Object);
        // SAFETY: a node-set has as many nodes as it says, and lives until its object is freed.
        let found = match unsafe { (object.as_ref().unwrap().0, (*object).1) } {
            (1, set) if set.is_null() => Vec::new(),
            (1, set) => (0..unsafe { (*set).0 })
                .map(|at| text_of(unsafe { &**(*set).2.add(at as usize) }))
                .collect(),
            _ => {
                vec![owned(call!(c"xmlXPathCastToString"(object => *const Object) -> *mut c_char))]
            }
        };
        call!(c"xmlXPathFreeObject"(object => *const Object) -> ());
        found
    }
}

fn text_of(node: &Node) -> String {
    if node.1 != 1 {
        return owned(call!(c"xmlNodeGetContent"(node => *const Node) -> *mut c_char));
    }
    let buffer = call!(c"xmlBufferCreate"() -> Pointer);
    call!(c"xmlNodeDump"(buffer => Pointer, null_mut() => Pointer, node => *const Node,
        0 => c_int, 0 => c_int) -> c_int);
    let xml = owned(call!(c"xmlBufferDetach"(buffer => Pointer) -> *mut c_char));
    call!(c"xmlBufferFree"(buffer => Pointer) -> ());
    xml
}

fn owned(text: *mut c_char) -> String {
    // SAFETY: libxml2 gave this string, which ends in NUL and came from `malloc`.
    unsafe {
        let copy = CStr::from_ptr(text).to_str().unwrap().to_owned();
        libc::free(text.cast());
        copy
    }
}

impl Drop for Parsed {
    fn drop(&mut self) {
        call!(c"xmlXPathFreeContext"(self.1 => Pointer) -> ());
        call!(c"xmlFreeDoc"(self.0 => Pointer) -> ());
    }
}

impl Drop for Compiled {
    fn drop(&mut self) {
        call!(c"xmlXPathFreeCompExpr"(self.0 => Pointer) -> ());
    }
}
