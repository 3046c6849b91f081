// What passes between the core's modules.
//
// Fields have the widths of the widest profile. The decoder clears the bits that a profile does
// not use, so synthesis drops them.

package pf_pkg;

  localparam int CountBits = 24;
  // Positions inside a block are in 2^-12 of a block.
  localparam int FractionBits = 12;
  // Two from the loop detector, two from the stride detector and one from the sequential one.
  localparam int Candidates = 5;
  // The cycles that a detector has for one read.
  localparam int Phases = 6;

  typedef logic [47:0] block_t;
  typedef logic [CountBits-1:0] count_t;
  typedef logic [3:0] confidence_t;

  localparam confidence_t MaxConfidence = '1;

  // ---- Descriptors. The driver's `Command` and `Record` document each code. ----

  typedef enum logic [3:0] {
    OpAccess     = 4'd1,
    OpProbe      = 4'd2,
    OpReserve    = 4'd3,
    OpFill       = 4'd4,
    OpRelease    = 4'd5,
    OpRead       = 4'd6,
    OpInvalidate = 4'd7,
    OpDemote     = 4'd8,
    OpResize     = 4'd9
  } opcode_e;

  typedef struct packed {
    logic demand;
    logic prefetch;
    logic detect;
    logic allocate;
  } flags_t;

  typedef enum logic [3:0] {
    KindFound     = 4'd1,
    KindReserved  = 4'd2,
    KindEvicted   = 4'd3,
    KindLanded    = 4'd4,
    KindStale     = 4'd5,
    KindFreed     = 4'd6,
    KindMoved     = 4'd7,
    KindGone      = 4'd8,
    KindDropped   = 4'd9,
    KindDemoted   = 4'd10,
    KindCandidate = 4'd11,
    KindLoop      = 4'd12,
    KindDone      = 4'd13
  } kind_e;

  typedef enum logic [3:0] {
    StatusOk          = 4'd0,
    StatusBadOpcode   = 4'd1,
    StatusBadFlags    = 4'd2,
    StatusBadExtent   = 4'd3,
    StatusBadArgument = 4'd4,
    StatusBadAddress  = 4'd5,
    StatusBadCapacity = 4'd6,
    StatusBusError    = 4'd7
  } status_e;

  typedef enum logic [3:0] {
    PatternNone     = 4'd0,
    PatternForward  = 4'd1,
    PatternBackward = 4'd2,
    PatternStride   = 4'd3,
    PatternLoop     = 4'd4
  } pattern_e;

  typedef enum logic [3:0] {
    FaultNone            = 4'd0,
    FaultSetup           = 4'd1,
    FaultDoorbell        = 4'd2,
    FaultCommandRead     = 4'd3,
    FaultCompletionWrite = 4'd4,
    // Of payload, on a card.
    FaultHostRead        = 4'd5,
    FaultHostWrite       = 4'd6,
    FaultMemoryRead      = 4'd7,
    FaultMemoryWrite     = 4'd8
  } fault_e;

  // Of a live line. A free one is in no list and has no state.
  typedef struct packed {
    logic filled;
    logic used;
  } line_state_t;

  // A decoded command. If its status is not StatusOk, only the tag counts, and no flag is set.
  typedef struct packed {
    opcode_e     opcode;
    flags_t      flags;
    status_e     status;
    logic [15:0] tag;
    logic [15:0] device;
    block_t      first;
    count_t      count;
    logic [31:0] ticket;
    logic [63:9] address;
    // The capacity once this command has been carried out.
    count_t      capacity;
  } command_t;

  typedef struct packed {
    block_t      first;
    logic [31:0] count;
    logic [15:0] device;
    logic [3:0]  detail;
    kind_e       kind;
  } record_t;

  // ---- The bus ----

  // Of beats as wide as the bus. A burst never crosses a multiple of 512 bytes.
  typedef struct packed {
    logic [63:3] address;
    logic [5:0]  last_beat;
  } burst_t;

  typedef struct packed {
    logic [63:0] data;
    logic        error;
    logic        last;
  } beat_t;

  typedef struct packed {
    logic [63:9] base;
    logic [3:0]  order;
  } ring_t;

  // ---- The detectors ----

  typedef struct packed {
    logic        sequential;
    logic        stride;
    logic        loops;
    logic        bloom;
    confidence_t threshold;
    logic [15:0] gap;
    logic [15:0] first_window;
    logic [15:0] largest_window;
  } detection_t;

  typedef struct packed {
    logic [15:0]             device;
    logic [15:0]             reader;    // The descriptor's context, which is a keyword here.
    block_t                  first;
    logic [48:0]             stop;
    count_t                  count;
    logic [FractionBits-1:0] head;
    logic [FractionBits-1:0] tail;
    count_t                  capacity;
  } read_t;

  // Blocks on the read's device.
  typedef struct packed {
    logic   valid;
    block_t first;
    count_t count;
  } span_t;

  // What became of a read's stream.
  typedef struct packed {
    logic        starts;
    logic        advances;
    logic        adjoins;       // The read touches its stream, so it is no sign of a stride.
    logic        backward;
    confidence_t confidence;
    block_t      origin;        // The stream's first read, and its time.
    count_t      origin_count;
    logic [31:0] born;
    logic [31:0] travel;        // Blocks from the first read to the furthest, both included.
    count_t      ceiling;       // The largest window for reads of this size.
  } sighting_t;

  typedef struct packed {
    pattern_e               pattern;
    confidence_t            confidence;
    logic                   seen;
    logic                   returned;
    confidence_t            loop_confidence;
    logic [31:0]            period;
    logic                   backward;
    span_t [Candidates-1:0] candidates;
  } report_t;

  // Where a match table puts the entry that is written.
  typedef enum logic [1:0] {
    PlaceFront,
    PlaceStay,
    PlaceProbation
  } place_e;

  // ---- The buffer ----

  // One walk over an extent. OpAccess stands for its refresh.
  typedef struct packed {
    opcode_e opcode;
    logic    demand;
    block_t  first;
    count_t  count;
  } pass_t;

  typedef struct packed {
    logic [63:0] cycles;
    logic [31:0] commands;
    logic [31:0] hits;
    logic [31:0] misses;
    logic [31:0] reserved;
    logic [31:0] evicted;
    logic [31:0] stale;
    logic [31:0] candidates;
  } counters_t;

  function automatic confidence_t raise(confidence_t confidence);
    return confidence == MaxConfidence ? confidence : confidence + 4'd1;
  endfunction

  function automatic logic [31:0] least(logic [31:0] a, logic [31:0] b);
    return a < b ? a : b;
  endfunction

  function automatic logic [31:0] most(logic [31:0] a, logic [31:0] b);
    return a > b ? a : b;
  endfunction

endpackage
