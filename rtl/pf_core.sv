// The forefetch accelerator.
//
//   command ring -> decoder -> detectors -> buffer -> completion ring
//                                             |
//                              host memory <-> payload SRAM
//
// One clock. The reset is synchronous, and must last two cycles. The defaults are profile `tiny`.
// A detector of size 0 is left out. The loop detector needs the sequential one.

module pf_core
  import pf_pkg::*;
#(
    parameter int Lines         = 16,  // The most lines: 2 to 2^23.
    parameter int BlockBits     = 32,  // The width of a block number: 32 to 48.
    parameter int DeviceBits    = 4,   // The width of a device number: 1 to 16.
    parameter int ContextBits   = 4,   // The width of a context number: 1 to 16.
    parameter int TicketBits    = 8,   // The width of a ticket: 2 to 32.
    parameter int Streams       = 4,   // Entries of the sequential detector: 0, or 2 to 128.
    parameter int Strides       = 4,   // Entries of the stride detector: 0, or 2 to 128.
    parameter int StrideHistory = 4,   // Reads searched for a new stride: 2 to 128.
    parameter int Loops         = 4,   // Entries of the loop detector: 0, or 2 to 128.
    parameter int SramBits      = 20,  // The payload SRAM has 2^n bytes: 10 to 43.
    parameter int BloomBits     = 3,   // The Bloom filter has 2^n words: 0 to 17.
    parameter int StrideBits    = 28,  // The width of a stride: 16 to BlockBits + 8.
    parameter int Counters      = 1    // 0 leaves out every counter but that of cycles.
) (
    input  logic clk_i,
    input  logic rst_ni,
    output logic irq_o,

    // AXI4-Lite slave: the registers.
    input  logic        s_awvalid_i,
    output logic        s_awready_o,
    input  logic [ 7:0] s_awaddr_i,
    input  logic        s_wvalid_i,
    output logic        s_wready_o,
    input  logic [31:0] s_wdata_i,
    input  logic [ 3:0] s_wstrb_i,
    output logic        s_bvalid_o,
    input  logic        s_bready_i,
    output logic [ 1:0] s_bresp_o,
    input  logic        s_arvalid_i,
    output logic        s_arready_o,
    input  logic [ 7:0] s_araddr_i,
    output logic        s_rvalid_o,
    input  logic        s_rready_i,
    output logic [31:0] s_rdata_o,
    output logic [ 1:0] s_rresp_o,

    // AXI4 master: rings and payload. One read and one write burst at a time, so no IDs.
    output logic        m_awvalid_o,
    input  logic        m_awready_i,
    output logic [63:0] m_awaddr_o,
    output logic [ 7:0] m_awlen_o,
    output logic [ 2:0] m_awsize_o,
    output logic [ 1:0] m_awburst_o,
    output logic        m_wvalid_o,
    input  logic        m_wready_i,
    output logic [63:0] m_wdata_o,
    output logic [ 7:0] m_wstrb_o,
    output logic        m_wlast_o,
    input  logic        m_bvalid_i,
    output logic        m_bready_o,
    input  logic [ 1:0] m_bresp_i,
    output logic        m_arvalid_o,
    input  logic        m_arready_i,
    output logic [63:0] m_araddr_o,
    output logic [ 7:0] m_arlen_o,
    output logic [ 2:0] m_arsize_o,
    output logic [ 1:0] m_arburst_o,
    input  logic        m_rvalid_i,
    output logic        m_rready_o,
    input  logic [63:0] m_rdata_i,
    input  logic [ 1:0] m_rresp_i,
    input  logic        m_rlast_i,

    // The payload SRAM, in words. Read data follows by one cycle and holds until the next access.
    output logic                sram_access_o,
    output logic                sram_write_o,
    output logic [SramBits-4:0] sram_address_o,
    output logic [        63:0] sram_wdata_o,
    input  logic [        63:0] sram_rdata_i
);

  if (Lines < 2 || Lines > 2 ** 23) begin : gen_bad_lines
    $error("Lines must be from 2 to 2^23");
  end
  if (BlockBits < 32 || BlockBits > 48) begin : gen_bad_block_bits
    $error("BlockBits must be from 32 to 48");
  end
  if (DeviceBits < 1 || DeviceBits > 16) begin : gen_bad_device_bits
    $error("DeviceBits must be from 1 to 16");
  end
  if (ContextBits < 1 || ContextBits > 16) begin : gen_bad_context_bits
    $error("ContextBits must be from 1 to 16");
  end
  if (TicketBits < 2 || TicketBits > 32) begin : gen_bad_ticket_bits
    $error("TicketBits must be from 2 to 32");
  end
  if (Streams < 0 || Streams == 1 || Streams > 128) begin : gen_bad_streams
    $error("Streams must be 0, or from 2 to 128");
  end
  if (Strides < 0 || Strides == 1 || Strides > 128) begin : gen_bad_strides
    $error("Strides must be 0, or from 2 to 128");
  end
  if (StrideHistory < 2 || StrideHistory > 128) begin : gen_bad_stride_history
    $error("StrideHistory must be from 2 to 128");
  end
  if (Loops < 0 || Loops == 1 || Loops > (Streams == 0 ? 0 : 128)) begin : gen_bad_loops
    $error("Loops must be 0, or from 2 to 128 where there are Streams");
  end
  if (SramBits < 10 || SramBits > 43) begin : gen_bad_sram_bits
    $error("SramBits must be from 10 to 43");
  end
  if (BloomBits < 0 || BloomBits > 17) begin : gen_bad_bloom_bits
    $error("BloomBits must be from 0 to 17");
  end
  if (StrideBits < 16 || StrideBits > BlockBits + 8) begin : gen_bad_stride_bits
    $error("StrideBits must be from 16 to BlockBits + 8");
  end
  if (Counters < 0 || Counters > 1) begin : gen_bad_counters
    $error("Counters must be 0 or 1");
  end

  // The clients of the AXI master.
  localparam int Ring = 0;
  localparam int Payload = 1;

  // Incrementing bursts of 8-byte beats.
  assign {m_awsize_o, m_awburst_o} = {3'd3, 2'b01};
  assign {m_arsize_o, m_arburst_o} = {3'd3, 2'b01};

  // ---- Registers ----

  pf_regs_pkg::pf_regs__in_t  shown;
  pf_regs_pkg::pf_regs__out_t set;

  pf_regs u_regs (
      .clk(clk_i),
      .rst_n(rst_ni),
      .s_axil_awvalid(s_awvalid_i),
      .s_axil_awready(s_awready_o),
      .s_axil_awaddr(s_awaddr_i),
      .s_axil_awprot(3'b000),
      .s_axil_wvalid(s_wvalid_i),
      .s_axil_wready(s_wready_o),
      .s_axil_wdata(s_wdata_i),
      .s_axil_wstrb(s_wstrb_i),
      .s_axil_bvalid(s_bvalid_o),
      .s_axil_bready(s_bready_i),
      .s_axil_bresp(s_bresp_o),
      .s_axil_arvalid(s_arvalid_i),
      .s_axil_arready(s_arready_o),
      .s_axil_araddr(s_araddr_i),
      .s_axil_arprot(3'b000),
      .s_axil_rvalid(s_rvalid_o),
      .s_axil_rready(s_rready_i),
      .s_axil_rdata(s_rdata_o),
      .s_axil_rresp(s_rresp_o),
      .hwif_in(shown),
      .hwif_out(set)
  );

  logic running, stopped, ready, run_n, halt;
  logic reader_idle, writer_idle, detect_cleared, buffer_cleared;
  logic command_overrun, completion_overrun, read_error, write_error;
  logic [15:0] command_head, completion_tail;
  fault_e fault;
  count_t max_capacity, capacity, occupancy;
  counters_t  counters;
  detection_t detection;

  always_comb begin
    shown.LINES.lines.next = 32'(Lines);
    shown.WIDTHS.block_bits.next = 8'(BlockBits);
    shown.WIDTHS.device_bits.next = 8'(DeviceBits);
    shown.WIDTHS.context_bits.next = 8'(ContextBits);
    shown.WIDTHS.ticket_bits.next = 8'(TicketBits);
    shown.TABLES.streams.next = 8'(Streams);
    shown.TABLES.strides.next = 8'(Strides);
    shown.TABLES.stride_history.next = 8'(StrideHistory);
    shown.TABLES.loops.next = 8'(Loops);
    shown.SIZES.sram_bits.next = 8'(SramBits);
    shown.SIZES.bloom_bits.next = 8'(BloomBits);
    shown.SIZES.stride_bits.next = 8'(StrideBits);
    shown.SIZES.counters.next = 1'(Counters);

    shown.STATUS.stopped.next = stopped;
    shown.STATUS.ready.next = ready;
    shown.STATUS.fault.next = fault;
    shown.SETUP.line_shift.swwe = stopped;
    shown.SETUP.payload.swwe = stopped;
    shown.SETUP.command_order.swwe = stopped;
    shown.SETUP.completion_order.swwe = stopped;
    shown.COMMAND_LOW.address.swwe = stopped;
    shown.COMMAND_HIGH.address.swwe = stopped;
    shown.COMPLETION_LOW.address.swwe = stopped;
    shown.COMPLETION_HIGH.address.swwe = stopped;
    shown.DOORBELL.command_tail.hwclr = !running;
    shown.DOORBELL.completion_head.hwclr = !running;
    shown.PROGRESS.command_head.next = command_head;
    shown.PROGRESS.completion_tail.next = completion_tail;

    shown.CAPACITY.value.next = 32'(capacity);
    shown.OCCUPANCY.value.next = 32'(occupancy);
    shown.CYCLES_LOW.value.next = counters.cycles[31:0];
    shown.CYCLES_HIGH.value.next = counters.cycles[63:32];
    shown.COMMANDS.value.next = counters.commands;
    shown.HITS.value.next = counters.hits;
    shown.MISSES.value.next = counters.misses;
    shown.RESERVED.value.next = counters.reserved;
    shown.EVICTED.value.next = counters.evicted;
    shown.STALE.value.next = counters.stale;
    shown.CANDIDATES.value.next = counters.candidates;
  end

  assign detection = '{
          sequential: set.DETECT.sequential.value,
          stride: set.DETECT.stride.value,
          loops: set.DETECT.loops.value,
          bloom: set.DETECT.bloom.value,
          threshold: set.DETECT.threshold.value,
          gap: set.DETECT.gap.value,
          first_window: set.WINDOW.first.value,
          largest_window: set.WINDOW.largest.value
      };

  pf_control #(
      .Lines(Lines),
      .SramBits(SramBits)
  ) u_control (
      .clk_i,
      .rst_ni,
      .enable_i(set.CONTROL.enable.value),
      .interrupt_i(set.CONTROL.irq.value),
      .line_shift_i(set.SETUP.line_shift.value),
      .bus_idle_i(reader_idle && writer_idle),
      .cleared_i(detect_cleared && buffer_cleared),
      .unread_i(completion_tail != set.DOORBELL.completion_head.value),
      .overrun_i(command_overrun || completion_overrun),
      .read_error_i(read_error),
      .write_error_i(write_error),
      .running_o(running),
      .stopped_o(stopped),
      .ready_o(ready),
      .fault_o(fault),
      .max_capacity_o(max_capacity),
      .irq_o
  );

  assign run_n = rst_ni && running;
  assign halt  = !ready || fault != FaultNone;

  // ---- The AXI master ----

  logic [1:0] read_request, read_grant, beat_valid;
  logic [1:0] write_request, write_grant, data_valid, data_ready, write_done;
  burst_t read_burst[2], write_burst[2];
  logic [63:0] data[2];
  beat_t beat;
  logic done_error;

  pf_axi_reader u_reader (
      .clk_i,
      .rst_ni,
      .idle_o(reader_idle),
      .request_i(running ? read_request : 2'b00),
      .burst_i(read_burst),
      .grant_o(read_grant),
      .valid_o(beat_valid),
      .beat_o(beat),
      .arvalid_o(m_arvalid_o),
      .arready_i(m_arready_i),
      .araddr_o(m_araddr_o),
      .arlen_o(m_arlen_o),
      .rvalid_i(m_rvalid_i),
      .rready_o(m_rready_o),
      .rdata_i(m_rdata_i),
      .rresp_i(m_rresp_i),
      .rlast_i(m_rlast_i)
  );

  pf_axi_writer u_writer (
      .clk_i,
      .rst_ni,
      .drain_i(!running),
      .idle_o(writer_idle),
      .request_i(running ? write_request : 2'b00),
      .burst_i(write_burst),
      .grant_o(write_grant),
      .valid_i(data_valid),
      .ready_o(data_ready),
      .data_i(data),
      .done_o(write_done),
      .error_o(done_error),
      .awvalid_o(m_awvalid_o),
      .awready_i(m_awready_i),
      .awaddr_o(m_awaddr_o),
      .awlen_o(m_awlen_o),
      .wvalid_o(m_wvalid_o),
      .wready_i(m_wready_i),
      .wdata_o(m_wdata_o),
      .wstrb_o(m_wstrb_o),
      .wlast_o(m_wlast_o),
      .bvalid_i(m_bvalid_i),
      .bready_o(m_bready_o),
      .bresp_i(m_bresp_i)
  );

  // ---- The way of a command ----

  logic word_valid, word_ready, decoded_valid, decoded_ready, command_valid, command_ready;
  logic record_ready, record_push;
  logic [63:0] word;
  command_t decoded, command;
  read_t   read;
  report_t report;
  record_t record;

  pf_command_ring u_command_ring (
      .clk_i,
      .rst_ni(run_n),
      .halt_i(halt),
      .ring_i({
        set.COMMAND_HIGH.address.value, set.COMMAND_LOW.address.value, set.SETUP.command_order.value
      }),
      .tail_i(set.DOORBELL.command_tail.value),
      .head_o(command_head),
      .overrun_o(command_overrun),
      .error_o(read_error),
      .request_o(read_request[Ring]),
      .burst_o(read_burst[Ring]),
      .grant_i(read_grant[Ring]),
      .beat_valid_i(beat_valid[Ring]),
      .beat_i(beat),
      .valid_o(word_valid),
      .ready_i(word_ready),
      .word_o(word)
  );

  pf_decoder #(
      .BlockBits  (BlockBits),
      .DeviceBits (DeviceBits),
      .ContextBits(ContextBits),
      .TicketBits (TicketBits)
  ) u_decoder (
      .clk_i,
      .rst_ni(run_n),
      .payload_i(set.SETUP.payload.value),
      .max_capacity_i(max_capacity),
      .capacity_o(capacity),
      .word_valid_i(word_valid),
      .word_ready_o(word_ready),
      .word_i(word),
      .valid_o(decoded_valid),
      .ready_i(decoded_ready),
      .command_o(decoded),
      .read_o(read)
  );

  pf_detect #(
      .BlockBits(BlockBits),
      .DeviceBits(DeviceBits),
      .ContextBits(ContextBits),
      .Streams(Streams),
      .Strides(Strides),
      .StrideHistory(StrideHistory),
      .Loops(Loops),
      .BloomBits(BloomBits),
      .StrideBits(StrideBits)
  ) u_detect (
      .clk_i,
      .rst_ni(run_n),
      .cleared_o(detect_cleared),
      .detection_i(detection),
      .valid_i(decoded_valid),
      .ready_o(decoded_ready),
      .command_i(decoded),
      .read_i(read),
      .valid_o(command_valid),
      .ready_i(command_ready),
      .command_o(command),
      .report_o(report)
  );

  logic move, moved, move_failed;
  logic [$clog2(Lines)-1:0] move_line;
  logic [63:9] move_address;

  pf_buffer #(
      .Lines(Lines),
      .BlockBits(BlockBits),
      .DeviceBits(DeviceBits),
      .TicketBits(TicketBits)
  ) u_buffer (
      .clk_i,
      .rst_ni(run_n),
      .cleared_o(buffer_cleared),
      .occupancy_o(occupancy),
      .payload_i(set.SETUP.payload.value),
      .line_shift_i(set.SETUP.line_shift.value),
      .valid_i(command_valid),
      .ready_o(command_ready),
      .command_i(command),
      .report_i(report),
      .record_ready_i(record_ready),
      .push_o(record_push),
      .record_o(record),
      .move_o(move),
      .move_line_o(move_line),
      .move_address_o(move_address),
      .moved_i(moved),
      .move_failed_i(move_failed)
  );

  pf_mover #(
      .Lines(Lines),
      .SramBits(SramBits)
  ) u_mover (
      .clk_i,
      .rst_ni(run_n),
      .line_shift_i(set.SETUP.line_shift.value),
      .start_i(move),
      .inward_i(command.opcode == OpFill),
      .line_i(move_line),
      .address_i(move_address),
      .done_o(moved),
      .failed_o(move_failed),
      .burst_o(read_burst[Payload]),
      .read_request_o(read_request[Payload]),
      .read_grant_i(read_grant[Payload]),
      .beat_valid_i(beat_valid[Payload]),
      .beat_i(beat),
      .write_request_o(write_request[Payload]),
      .write_grant_i(write_grant[Payload]),
      .data_valid_o(data_valid[Payload]),
      .data_ready_i(data_ready[Payload]),
      .write_done_i(write_done[Payload]),
      .write_error_i(done_error),
      .sram_access_o,
      .sram_write_o,
      .sram_address_o
  );

  assign write_burst[Payload] = read_burst[Payload];
  assign sram_wdata_o = beat.data;
  assign data[Payload] = sram_rdata_i;

  pf_completion_ring u_completion_ring (
      .clk_i,
      .rst_ni(run_n),
      .halt_i(halt),
      .ring_i({
        set.COMPLETION_HIGH.address.value,
        set.COMPLETION_LOW.address.value,
        set.SETUP.completion_order.value
      }),
      .head_i(set.DOORBELL.completion_head.value),
      .tail_o(completion_tail),
      .overrun_o(completion_overrun),
      .error_o(write_error),
      .ready_o(record_ready),
      .push_i(record_push),
      .record_i(record),
      .request_o(write_request[Ring]),
      .burst_o(write_burst[Ring]),
      .grant_i(write_grant[Ring]),
      .data_valid_o(data_valid[Ring]),
      .data_ready_i(data_ready[Ring]),
      .data_o(data[Ring]),
      .done_i(write_done[Ring]),
      .done_error_i(done_error)
  );

  pf_counters u_counters (
      .clk_i,
      .rst_ni(run_n),
      .ready_i(ready),
      .push_i(record_push && Counters != 0),
      .kind_i(record.kind),
      .filled_i(record.detail[1]),
      .count_i(record.count),
      .access_i(command.opcode == OpAccess && command.status == StatusOk),
      .counters_o(counters)
  );

endmodule
