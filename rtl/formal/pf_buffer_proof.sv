// The buffer under every sequence of passes, with any stalls and failed transfers.
//
// The LRU list and the directory hold the same lines, each once, and no block is in two of them.
// The occupancy stays within the capacity. A fill lands only on a block in flight under its ticket.
//
// The lists are looked at while no operation on them is under way. That is so at least once in
// Lines + 4 cycles, which is proved too, and the induction looks back further than that.

`include "pf_proof.svh"

module pf_buffer_proof
  import pf_pkg::*;
#(
    parameter int Lines = 3  // 2 to 4.
) (
    input logic clk_i,

    input opcode_e       opcode_i,
    input logic          demand_i,
    input logic    [1:0] device_i,
    input logic    [1:0] first_i,
    input logic    [1:0] last_i,
    input logic    [1:0] ticket_i,
    input logic          payload_i,
    input logic          record_ready_i,
    input logic          moved_i,
    input logic          move_failed_i
);

  `PF_RESET

  localparam int LineBits = $clog2(Lines);
  localparam int Buckets = 2 ** (LineBits + 1);

  typedef logic [LineBits-1:0] line_t;
  // Four blocks on each of four devices. The block is the bucket, so all lines can share one.
  typedef struct packed {
    logic [1:0] device;
    logic [1:0] block;
  } key_t;

  // ---- Passes. What a pass is given holds until it ends, as the planner's does. ----

  opcode_e opcode_q;
  logic [1:0] device_q, ticket_q;
  logic [2:0] capacity_q, count;
  logic idle, start, move;
  count_t occupancy;

  assign count = 3'(last_i) - 3'(first_i) + 3'd1;
  assign start = idle && opcode_i inside {[OpAccess : OpResize]} && first_i <= last_i
      && (opcode_i != OpResize || int'(count) <= Lines);

  always_ff @(posedge clk_i) begin
    if (start) {opcode_q, device_q, ticket_q} <= {opcode_i, device_i, ticket_i};
    if (start && opcode_i == OpResize) capacity_q <= count;
    if (!rst_ni) capacity_q <= 3'(Lines);
  end

  pf_walker #(
      .Lines(Lines),
      .BlockBits(2),
      .DeviceBits(2),
      .TicketBits(2)
  ) u_w (
      .clk_i,
      .rst_ni,
      .cleared_o(),
      .occupancy_o(occupancy),
      .payload_i,
      .line_shift_i(5'd9),
      .idle_o(idle),
      .start_i(start),
      .pass_i({opcode_i, demand_i, block_t'(first_i), count_t'(count)}),
      .device_i(device_q),
      .ticket_i(ticket_q),
      .address_i('0),
      .capacity_i(count_t'(capacity_q)),
      .absent_o(),
      .reserved_o(),
      .failed_o(),
      .record_ready_i,
      .push_o(),
      .record_o(),
      .move_o(move),
      .move_line_o(),
      .move_address_o(),
      .moved_i,
      .move_failed_i
  );

  logic quiet;
  logic [3:0] restless_q;
  assign quiet = u_w.lru_idle && u_w.directory_idle;
  always_ff @(posedge clk_i) restless_q <= quiet || !rst_ni ? '0 : restless_q + 4'd1;

  `PF_PROVE(OperationsEnd, int'(restless_q) <= Lines + 3)

  // ---- The lines ----

  logic [Lines-1:0] listed, chained;
  logic list_is_sound, chains_are_sound, blocks_differ, in_one_chain;
  key_t keys[Lines];

  always_comb for (int i = 0; i < Lines; i++) keys[i] = u_w.u_directory.u_tags.words[i][5:2];

  always_comb begin : walk_the_list
    line_t line, previous;
    {listed, list_is_sound, previous, line} = {Lines'(0), 1'b1, u_w.coldest, u_w.coldest};
    for (int i = 0; i < Lines; i++) begin
      if (i < occupancy) begin
        list_is_sound &= int'(line) < Lines && !listed[line];
        if (i > 0) list_is_sound &= u_w.u_lru.u_colder.words[line] == previous;
        if (i + 1 == occupancy) list_is_sound &= line == u_w.u_lru.hottest_q;
        listed[line] = 1'b1;
        {previous, line} = {line, u_w.u_lru.u_warmer.words[line]};
      end
    end
  end

  always_comb begin : walk_the_chains
    line_t line;
    logic [Buckets-1:0] occupied;
    logic more;
    {chained, chains_are_sound, in_one_chain} = {Lines'(0), 2'b10};
    occupied = {u_w.u_directory.u_occupied.words[1], u_w.u_directory.u_occupied.words[0]};
    for (int bucket = 0; bucket < Buckets; bucket++) begin
      {more, line} = {occupied[bucket], u_w.u_directory.u_heads.words[bucket]};
      for (int i = 0; i < Lines; i++) begin
        if (more) begin
          chains_are_sound &= int'(line) < Lines && !chained[line] && keys[line].block == bucket;
          in_one_chain |= i == Lines - 1;
          chained[line] = 1'b1;
          {more, line}  = u_w.u_directory.u_chains.words[line];
        end
      end
      chains_are_sound &= !more;
    end
  end

  always_comb begin
    blocks_differ = 1'b1;
    for (int i = 0; i < Lines; i++) begin
      for (int j = 0; j < i; j++) if (listed[i] && listed[j]) blocks_differ &= keys[i] != keys[j];
    end
  end

  `PF_PROVE(ListHoldsEachLineOnce, !quiet || list_is_sound)
  `PF_PROVE(DirectoryHoldsTheSameLines, !quiet || (chains_are_sound && chained == listed))
  `PF_PROVE(NoBlockIsInTwoLines, !quiet || blocks_differ)
  `PF_PROVE(OccupancyIsWithinCapacity, occupancy <= capacity_q || (opcode_q == OpResize && !idle))

  `PF_COVER(FullInOneChain, quiet && in_one_chain)

  // ---- Tickets. One block, which may be any, is followed by what the walker reports of it. ----

  key_t watched_q, current;
  logic live_q, filled_q, told, loses, awaited, lands, stale, late;
  logic [1:0] stamp_q;
  // The command that last took the block's line while it was in flight, and its ticket then.
  opcode_e lost_to_q;
  logic [1:0] lost_stamp_q;

  assign current = {device_q, u_w.block_q};
  assign told = u_w.report && current == watched_q;
  assign loses = (told && u_w.kind inside {KindDropped, KindFreed})
      || (u_w.evict && {u_w.victim_device, u_w.victim_block} == watched_q);
  assign awaited = live_q && !filled_q && stamp_q == ticket_q;
  assign lands = told && u_w.kind == KindLanded;
  assign stale = told && u_w.kind == KindStale;
  assign late = stale && ticket_q == lost_stamp_q;

  always_ff @(posedge clk_i) begin
    watched_q <= watched_q;
    if (told && u_w.kind == KindReserved) {live_q, filled_q, stamp_q} <= {2'b10, ticket_q};
    if (lands) filled_q <= 1'b1;
    if (loses) live_q <= 1'b0;
    if (loses && !filled_q) {lost_to_q, lost_stamp_q} <= {opcode_q, stamp_q};
    if (!rst_ni) {live_q, lost_to_q} <= {1'b0, OpProbe};
  end

  `PF_PROVE(AStaleFillNeverLands, !lands || awaited)
  `PF_PROVE(AStaleFillMovesNoBytes,
            !(move && opcode_q == OpFill && current == watched_q) || awaited)
  `PF_PROVE(ALiveFillIsNotRefused, !stale || !awaited)
  `PF_PROVE(OnlyFilledBlocksAreRead, !(told && u_w.kind == KindMoved) || (live_q && filled_q))

  `PF_COVER(AFillLands, lands)
  `PF_COVER(StaleAfterAnEviction, late && lost_to_q == OpReserve)
  `PF_COVER(StaleAfterAResize, late && lost_to_q == OpResize)
  `PF_COVER(StaleAfterAnInvalidation, late && lost_to_q == OpInvalidate)
  `PF_COVER(StaleOnANewReservation, late && lost_to_q != OpProbe && live_q && !filled_q)

  // ---- What makes the above inductive ----

  function automatic logic holds(key_t key);
    holds = 1'b0;
    for (int i = 0; i < Lines; i++) holds |= listed[i] && keys[i] == key;
  endfunction

  // The walker's steps: Yosys cannot name them from outside it.
  typedef enum logic [2:0] {
    Idle,
    Open,
    Find,
    Judge,
    Move,
    Close
  } step_e;

  step_e step;
  assign step = step_e'(u_w.step_q);

  logic lines_add_up, watched_agrees, answer_is_true, step_is_sound, runs_are_sound;

  always_comb begin : count_the_lines
    logic [Lines-1:0] used;
    line_t spare;
    logic [LineBits:0] high_water;
    {used, high_water} = {listed, u_w.u_free_list.high_water_q};
    lines_add_up = occupancy <= high_water && high_water <= Lines
        && u_w.u_lru.empty_q == (occupancy == 0);
    for (int i = 0; i < Lines; i++) begin
      spare = u_w.u_free_list.u_spare.words[i];
      if (i >= occupancy && i < high_water) begin
        lines_add_up &= int'(spare) < Lines && !used[spare];
        if (i == occupancy) lines_add_up &= u_w.free_line == spare;
        used[spare] = 1'b1;
      end
    end
    for (int i = 0; i < Lines; i++) lines_add_up &= used[i] == (i < high_water);
  end

  always_comb begin
    watched_agrees = live_q == holds(watched_q);
    for (int i = 0; i < Lines; i++) begin
      if (listed[i] && keys[i] == watched_q) begin
        watched_agrees &= u_w.u_directory.u_states.words[i][1] == filled_q
            && u_w.u_directory.u_tags.words[i][1:0] == stamp_q;
      end
    end
  end

  // What the directory's last lookup left in its registers is what its RAMs hold.
  always_comb begin : check_the_answer
    line_t line, previous;
    line = u_w.found_line;
    previous = u_w.u_directory.previous_q.line;
    answer_is_true = u_w.found == holds(current) &&
        (!u_w.reads_ahead_q || u_w.u_directory.leaving_q == current.block);
    if (u_w.found) begin
      answer_is_true &= int'(line) < Lines && listed[line] && keys[line] == current
          && u_w.found_state == u_w.u_directory.u_states.words[line]
          && u_w.stamped == (u_w.u_directory.u_tags.words[line][1:0] == ticket_q)
          && u_w.u_directory.next_q == u_w.u_directory.u_chains.words[line];
      if (u_w.u_directory.previous_q.valid) begin
        answer_is_true &= int'(previous) < Lines && listed[previous]
            && u_w.u_directory.u_chains.words[previous] == {1'b1, line};
      end else begin
        answer_is_true &= u_w.u_directory.u_heads.words[current.block] == line;
      end
    end
  end

  logic bucket_is_open, victim_is_read, victim_is_true;
  assign bucket_is_open = u_w.u_directory.bucket_q == u_w.opened_q
      && u_w.u_directory.row == u_w.u_directory.u_occupied.words[u_w.opened_q>>LineBits]
      && u_w.u_directory.head_line == u_w.u_directory.u_heads.words[u_w.opened_q]
      && u_w.next_q == u_w.opened_q + 2'd1;
  assign victim_is_read = u_w.u_directory.tag == u_w.u_directory.u_tags.words[u_w.coldest]
      && u_w.u_directory.state == u_w.u_directory.u_states.words[u_w.coldest]
      && u_w.u_directory.next == u_w.u_directory.u_chains.words[u_w.coldest];
  assign victim_is_true = {u_w.victim_device, u_w.victim_block} == keys[u_w.coldest]
      && u_w.u_directory.leaving_q == u_w.victim_block
      && u_w.victim_state == u_w.u_directory.u_states.words[u_w.coldest]
      && u_w.u_directory.victim_next_q == u_w.u_directory.u_chains.words[u_w.coldest];

  always_comb begin : check_the_step
    logic resizing, in_block, making_room, more;
    logic [1:0] coming;  // The next block to be found.
    resizing = opcode_q == OpResize;
    if (step inside {Judge, Move}) coming = u_w.block_q + 2'd1;
    else coming = step == Find ? u_w.opened_q : u_w.next_q;
    more = u_w.left_q inside {[1 : 4]} && 3'(coming) + u_w.left_q[2:0] <= 4;
    in_block = u_w.opened_q == u_w.block_q + 2'(u_w.reads_ahead_q)
        && (u_w.last_q || (more && coming != 0));
    making_room = opcode_q inside {OpReserve, OpResize} && occupancy >= capacity_q;
    unique case (step)
      Idle: step_is_sound = 1'b1;
      Open: step_is_sound = resizing || more;
      Find:
      step_is_sound = (resizing || more) && bucket_is_open && (!making_room || victim_is_read);
      Judge, Move: begin
        step_is_sound = (resizing ? u_w.last_q : in_block && answer_is_true && bucket_is_open)
            && (!making_room || victim_is_true) && (step == Judge || u_w.takes_bytes);
      end
      default:
      step_is_sound = resizing ? u_w.last_q && occupancy <= capacity_q : u_w.last_q || more;
    endcase

    runs_are_sound = !u_w.evicted_open || opcode_q inside {OpReserve, OpResize};
    if (idle) runs_are_sound = !u_w.run_open && !u_w.evicted_open;
    else if (opcode_q == OpReserve && u_w.run_open && step != Close) begin
      runs_are_sound = u_w.run.kind == KindReserved && u_w.run.detail == {3'b010, u_w.demand_q}
          && u_w.run.device == device_q && u_w.run_count < capacity_q
          && u_w.u_run.stop_q == (step inside {Open, Find} ? coming : u_w.block_q);
    end
    runs_are_sound &= u_w.run_open || u_w.run_count == 0;
  end

  `PF_PROVE(Pass, int'(capacity_q) inside {[1 : Lines]} && (idle || u_w.opcode_q == opcode_q))
  `PF_PROVE(ReadsAhead, idle || u_w.reads_ahead_q == !(opcode_q inside {OpReserve, OpResize}))
  `PF_PROVE(LinesAddUp, !quiet || lines_add_up)
  `PF_PROVE(WatchedAgrees, !quiet || watched_agrees)
  `PF_PROVE(Step, !quiet || step_is_sound)
  `PF_PROVE(Runs, !quiet || runs_are_sound)

endmodule
