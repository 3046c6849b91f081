// Says which line holds a block: a hash table in RAM, with a chain of lines for each bucket.
//
// An operation is taken while `idle_o` is set, and its results hold from the next `idle_o` on.
//
//   open    1 cycle: reads the bucket of `next_i`, and the victim, which an eviction would take
//   find    1 cycle, and 1 for each line compared: looks for `block_i` in the open bucket
//   mark    sets the state of what was just found, and may go with the next find
//   remove  2 cycles: takes out what was just found
//   insert  1 cycle: gives a line to the block that was just found absent
//   evict   3 cycles, and 1 for each line ahead of the victim in its chain
//
// A find that goes with the next block's open may be followed by a remove. One that comes alone, in
// the cycle after its open, may be followed by an insert, an evict, or both at once, which reuses
// the victim's line. An open may also go with an evict's last cycle, while `opens_o` is set.
//
// The line RAMs are read in every cycle, and the registers that follow a chain move in every cycle
// of it. So the comparison of tags, which is the slowest path, ends in the one register `found_o`.

`include "pf_assert.svh"

module pf_directory
  import pf_pkg::*;
#(
    parameter  int Lines      = 16,
    parameter  int BlockBits  = 32,
    parameter  int DeviceBits = 4,
    parameter  int TicketBits = 8,
    localparam int LineBits   = $clog2(Lines)
) (
    input  logic clk_i,
    input  logic rst_ni,
    output logic cleared_o,
    output logic idle_o,
    output logic opens_o,

    input logic                         open_i,
    input logic                         find_i,
    input logic                         insert_i,
    input logic                         evict_i,
    input logic                         remove_i,
    input logic                         mark_i,
    input logic        [ BlockBits-1:0] next_i,
    input logic        [  LineBits-1:0] line_i,
    input logic        [  LineBits-1:0] victim_i,  // From the open to the evict.
    input line_state_t                  state_i,
    // What is sought or inserted: from the cycle after the find to the cycle after the insert.
    input logic        [DeviceBits-1:0] device_i,
    input logic        [ BlockBits-1:0] block_i,
    input logic        [TicketBits-1:0] ticket_i,

    output logic found_o,
    output logic stamped_o,
    output logic [LineBits-1:0] line_o,
    output line_state_t state_o,

    output logic [DeviceBits-1:0] victim_device_o,
    output logic [BlockBits-1:0] victim_block_o,
    output line_state_t victim_state_o
);

  // Twice as many buckets as lines keep chains short. A large directory is seldom full, and saves
  // the memory.
  localparam int BucketBits = LineBits + (Lines < 2 ** 16 ? 1 : 0);
  // Whether a bucket has a chain is kept apart, many to a word, so that a reset clears them fast.
  localparam int LaneBits = BucketBits > 5 ? 5 : BucketBits - 1;
  localparam int RowBits = BucketBits - LaneBits;

  typedef logic [LineBits-1:0] line_t;
  typedef logic [BucketBits-1:0] bucket_t;

  typedef struct packed {
    logic [DeviceBits-1:0] device;
    logic [BlockBits-1:0]  block;
    logic [TicketBits-1:0] ticket;
  } tag_t;

  typedef struct packed {
    logic  valid;
    line_t line;
  } link_t;

  typedef enum logic [2:0] {
    Clear,
    Idle,
    Compare,   // A find has a line of the chain.
    Reopen,    // An eviction reads the victim's bucket again, as an insert wrote its row.
    SeekHead,  // It looks for the link that points to the victim.
    Seek,
    Unlink
  } step_e;

  // Consecutive blocks fall into different buckets, and the high bits of a stride still count.
  function automatic bucket_t hash(logic [DeviceBits-1:0] device, logic [BlockBits-1:0] block);
    logic [63:0] key;
    key = {16'(device), 48'(block)};
    key ^= key >> 33;
    key ^= key >> 17;
    key ^= key >> 7;
    return bucket_t'(key);
  endfunction

  step_e step_q, step;
  bucket_t bucket, bucket_q, next_bucket;
  bucket_t leaving_q;  // Where a remove or an evict would take a line out.
  link_t head, next, ahead, previous_q, next_q, victim_next_q;
  line_t head_line, read_line, read_line_q;
  tag_t tag;
  line_state_t state;
  logic [2**LaneBits-1:0] row, row_d;
  logic [RowBits-1:0] sweep_q;
  logic leaves, open_bucket, same, first_q, crowds, stays, link, unlink, unlink_head, overlaps_q;
  // The second cycle of an insert writes the line's own words. It may go with the next open.
  logic inserted_q, linked_q;

  function automatic logic share_a_row(bucket_t a, bucket_t b);
    return a >> LaneBits == b >> LaneBits;
  endfunction

  // A find ends on a match, which `step_q` learns of a cycle late.
  assign step = step_q == Compare && found_o ? Idle : step_q;

  assign cleared_o = step != Clear;
  assign idle_o = step == Idle;
  assign opens_o = idle_o || overlaps_q;

  // A line that is reused within its bucket keeps its place in the chain.
  assign stays = insert_i && evict_i && leaving_q == bucket_q;
  assign crowds = insert_i && share_a_row(leaving_q, bucket_q);
  assign link = insert_i && !stays;
  assign unlink = step == Unlink;
  assign unlink_head = unlink && !previous_q.valid;

  assign leaves = evict_i || remove_i || step == Reopen;
  assign open_bucket = open_i || leaves;
  assign next_bucket = hash(device_i, next_i);
  assign bucket = leaves ? leaving_q : next_bucket;
  assign head = '{valid: row[bucket_q[LaneBits-1:0]], line: head_line};
  assign ahead = step inside {Compare, Seek} ? next : head;
  assign read_line = opens_o && !find_i ? victim_i : ahead.line;
  assign same = tag.device == device_i && tag.block == block_i;

  always_comb begin
    row_d = row;
    row_d[bucket_q[LaneBits-1:0]] = insert_i || next_q.valid;
  end

  pf_ram #(
      .Width(2 ** LaneBits),
      .Depth(2 ** RowBits)
  ) u_occupied (
      .clk_i,
      .write_i(!cleared_o || link || unlink_head),
      .waddr_i(cleared_o ? bucket_q[BucketBits-1:LaneBits] : sweep_q),
      .wdata_i(cleared_o ? row_d : '0),
      .read_i (open_bucket),
      .raddr_i(bucket[BucketBits-1:LaneBits]),
      .rdata_o(row)
  );

  pf_ram #(
      .Width(LineBits),
      .Depth(2 ** BucketBits)
  ) u_heads (
      .clk_i,
      .write_i(link || unlink_head),
      .waddr_i(bucket_q),
      .wdata_i(insert_i ? line_i : next_q.line),
      .read_i (open_bucket),
      .raddr_i(bucket),
      .rdata_o(head_line)
  );

  pf_ram #(
      .Width($bits(link_t)),
      .Depth(Lines)
  ) u_chains (
      .clk_i,
      .write_i(linked_q || (unlink && previous_q.valid)),
      .waddr_i(linked_q ? line_o : previous_q.line),
      .wdata_i(next_q),
      .read_i (1'b1),
      .raddr_i(read_line),
      .rdata_o(next)
  );

  pf_ram #(
      .Width($bits(tag_t)),
      .Depth(Lines)
  ) u_tags (
      .clk_i,
      .write_i(inserted_q),
      .waddr_i(line_o),
      .wdata_i({device_i, block_i, ticket_i}),
      .read_i (1'b1),
      .raddr_i(read_line),
      .rdata_o(tag)
  );

  pf_ram #(
      .Width($bits(line_state_t)),
      .Depth(Lines)
  ) u_states (
      .clk_i,
      .write_i(inserted_q || mark_i),
      .waddr_i(line_o),
      .wdata_i(inserted_q ? state_o : state_i),
      .read_i (1'b1),
      .raddr_i(read_line),
      .rdata_o(state)
  );

  always_ff @(posedge clk_i) begin
    if (open_bucket) bucket_q <= bucket;
    {inserted_q, linked_q, read_line_q, first_q} <= {insert_i, link, read_line, find_i};
    // The unlink then writes neither the next bucket's row nor the next victim's link.
    overlaps_q <= step == SeekHead && head.line == line_o && !share_a_row(next_bucket, bucket_q);

    unique case (step)
      Clear: begin
        sweep_q <= sweep_q + 1'b1;
        if (sweep_q == '1) step_q <= Idle;
      end
      Idle: begin
        step_q <= Idle;
        if (find_i) begin
          {victim_device_o, victim_block_o} <= {tag.device, tag.block};
          {victim_state_o, victim_next_q} <= {state, next};
          leaving_q <= open_i ? bucket_q : hash(tag.device, tag.block);
          found_o <= 1'b0;
          if (head.valid) step_q <= Compare;
        end
        if (insert_i || evict_i) {line_o, state_o, next_q} <= {line_i, state_i, head};
        if (evict_i && !stays) step_q <= crowds ? Reopen : SeekHead;
        if (remove_i) step_q <= Unlink;
      end
      Compare: begin
        previous_q <= '{valid: !first_q, line: line_o};
        {line_o, state_o, next_q} <= {read_line_q, state, next};
        found_o <= same;
        stamped_o <= tag.ticket == ticket_i;
        if (!next.valid) step_q <= Idle;
      end
      Reopen:  step_q <= SeekHead;
      SeekHead, Seek: begin
        next_q <= victim_next_q;
        previous_q <= '{valid: step == Seek, line: read_line_q};
        step_q <= ahead.line == line_o ? Unlink : Seek;
      end
      default: step_q <= Idle;
    endcase

    if (!rst_ni) begin
      step_q <= Clear;
      {sweep_q, inserted_q, linked_q, overlaps_q} <= '0;
    end
  end

  `PF_ASSERT(OneOperation, $onehot0({open_i || find_i, insert_i || evict_i, remove_i}))
  `PF_ASSERT(OpensWhenItMay, opens_o || !open_i)
  `PF_ASSERT(OnlyWhenIdle, idle_o || {find_i, insert_i, evict_i, remove_i, mark_i} == '0)
  `PF_ASSERT(ChangesWhatWasFound, !(remove_i || mark_i) || found_o)
  `PF_ASSERT(EvictsTheVictim, !evict_i || line_i == victim_i)
  `PF_ASSERT(TheVictimIsInItsChain, !(step inside {SeekHead, Seek}) || ahead.valid)

endmodule
